"""One curve for each point of the dimensions that a plot does not put on its axes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from ldtools.analysis.inputs import Exact, truth
from ldtools.errors import InputError
from ldtools.plots.style import COLOURS, SEQUENTIAL, colour, marker

GREY = "0.35"
_NAMES = {
    "num": r"$\Psi_\mathrm{num}$",
    "tau": r"$\Psi_\tau$",
    "inverse": "$1/t$, $1/N_c$",
    "fixed_T": r"$t=T$, $N_c^{-\gamma}$",
    "inverse_t": r"$1/t$, $N_c^{-\gamma}$",
    "free_t": r"$t^{-\gamma}$, $N_c^{-\gamma}$",
}


class Series(NamedTuple):
    ds: xr.Dataset
    label: str
    color: Any
    marker: str

    def points(self, ax: Axes, x: Any, name: str, **look: Any) -> None:
        """With error bars. A value whose error is infinite is hollow, and has none."""
        x, y = np.atleast_1d(x), np.atleast_1d(self.ds[name])
        error = np.atleast_1d(self.ds.get(f"{name}_err", np.zeros(len(y))))
        style: Any = {"color": self.color, "marker": self.marker, "ms": 4, "ls": "none"} | look
        sure, label = ~np.isinf(error), style.pop("label", self.label)
        ax.errorbar(x[sure], y[sure], error[sure], elinewidth=1, label=label, **style)
        if not sure.all():
            ax.plot(x[~sure], y[~sure], **style | {"mfc": "none", "ls": "none"})

    def band(self, ax: Axes, x: Any, name: str, **look: Any) -> None:
        """A line, shaded to one error on each side."""
        y = self.ds[name]
        self.line(ax, x, y, **{"label": self.label} | look)
        if (error := self.ds.get(f"{name}_err")) is not None:
            ax.fill_between(x, y - error, y + error, color=self.color, alpha=0.25, lw=0)

    def line(self, ax: Axes, x: Any, y: Any, **look: Any) -> None:
        alone: Any = {"marker": self.marker} if np.size(x) == 1 else {}
        ax.plot(x, y, **{"color": self.color, "lw": 1.2} | alone | look)


def series(ds: xr.Dataset, name: str, *along: str) -> Iterator[Series]:
    """The parts of `ds` in which `name` varies only `along` these dimensions."""
    if name not in ds or not all(dim in ds.coords for dim in along):
        raise InputError(f"this plot needs {name} against {' and '.join(along)}")
    ds = ds.sortby([dim for dim in along if dim in ds.dims])
    others = [str(dim) for dim in ds[name].dims if dim not in along]
    indices = list(np.ndindex(*(ds.sizes[dim] for dim in others)))
    for k, index in enumerate(indices):
        part = ds.isel(dict(zip(others, index, strict=True)))
        label = ", ".join(_label(dim, part[dim].item()) for dim in others)
        if len(indices) > 8 and len(others) == 1 and 0 < k < len(indices) - 1:  # shades say it
            label = ""
        shade = colormaps[SEQUENTIAL](0.9 * k / len(indices))
        yield Series(part, label, shade if len(indices) > len(COLOURS) else colour(k), marker(k))


def _label(dim: str, value: Any) -> str:
    return _NAMES.get(value, value) if isinstance(value, str) else f"${dim}={value:g}$"


def analysed(
    ds: xr.Dataset, analysis: Callable[..., xr.Dataset], exact: Exact = None
) -> xr.Dataset:
    """The result of `analysis` with its default settings, unless `ds` is one already."""
    if exact is not None:
        ds = ds.assign(psi_exact=truth(ds, exact))
    return ds if ds.attrs.get("analysis") == analysis.__name__ else analysis(ds)


def mark_exact(ax: Axes, ds: xr.Dataset, vertical: bool = False) -> None:
    for value in np.unique(ds.get("psi_exact", [])):
        (ax.axvline if vertical else ax.axhline)(value, color=GREY, lw=1, ls="--", label="exact")


def exact_curves(ax: Axes, ds: xr.Dataset) -> None:
    for curve in series(ds, "psi_exact", "s") if "psi_exact" in ds else ():
        look = {"marker": "_", "ms": 14, "ls": "none"} if curve.ds.s.size < 4 else {"ls": "--"}
        curve.line(ax, curve.ds.s, curve.ds.psi_exact, color=GREY, label="exact", **look)


def log_log(ax: Axes) -> None:
    """Log-log axes over about a decade of x, whose labels would otherwise collide."""
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")


def finished(ax: Axes) -> Axes:
    """With a legend that names each thing once."""
    handles, labels = ax.get_legend_handles_labels()
    once: dict[str, Any] = {}
    for handle, label in zip(handles, labels, strict=True):
        once.setdefault(label, handle)
    if once:
        # Matplotlib's search for an empty corner is blind to error bars.
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(once) > 2 else {}
        ax.legend(once.values(), once, frameon=False, fontsize="small", handlelength=1.4, **beside)
    return ax
