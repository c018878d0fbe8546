"""Results against s."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ldtools.analysis.means import summary
from ldtools.errors import InputError
from ldtools.plots.style import axes, colour, marker


def psi(
    ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None, label: str = ""
) -> Axes:
    """ψ(s) with its errors, one curve for each L and N_c; a result of `ld.exact` as a line."""
    if "realization" in ds.dims:
        ds = summary(ds)
    if exact is None and "psi_exact" in ds:
        exact = xr.Dataset({"psi": ds.psi_exact})
    return curve(ds, "psi", axes(ax, "$s$", r"$\psi(s)$"), exact, label)


def observable(
    ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None, label: str = ""
) -> Axes:
    """−ψ′(s), from `ld.biased` or `ld.exact`."""
    return curve(ds, "observable", axes(ax, "$s$", r"observable, $-\psi'(s)$"), exact, label)


def susceptibility(
    ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None, label: str = ""
) -> Axes:
    """ψ″(s), from `ld.biased` or `ld.exact`."""
    ax = axes(ax, "$s$", r"susceptibility, $\psi''(s)$")
    return curve(ds, "susceptibility", ax, exact, label)


def curve(
    ds: xr.Dataset, name: str, ax: Axes, exact: xr.Dataset | None = None, label: str = ""
) -> Axes:
    """Points with error bars, hollow where unreliable; a line where there are no errors."""
    if name not in ds or "s" not in ds.coords:
        raise InputError(f"this plot needs {name} against s")
    for k, (_, part) in enumerate(_curves(exact, name) if exact is not None else ()):
        ax.plot(part.s, part[name], color="0.35", lw=1, zorder=1, label=None if k else "exact")
    for which, part in _curves(ds, name):
        k = len(ax.containers) + sum(line.get_gid() == "curve" for line in ax.lines)
        text = ", ".join(filter(None, [label, which])) or ("cloning" if exact is not None else None)
        if f"{name}_err" not in part:
            ax.plot(part.s, part[name], color=colour(k), label=text, gid="curve")
            continue
        look = {"color": colour(k), "marker": marker(k), "ms": 4, "ls": "none"}
        ax.errorbar(part.s, part[name], part[f"{name}_err"], capsize=2, label=text, **look)  # type: ignore[arg-type]
        if "reliable" in part and not part.reliable.all():
            doubted = part.isel(s=~part.reliable.values)
            ax.plot(doubted.s, doubted[name], mfc="white", zorder=3, label="unreliable", **look)  # type: ignore[arg-type]
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _curves(ds: xr.Dataset, name: str) -> Iterator[tuple[str, xr.Dataset]]:
    ds = (ds if "s" in ds[name].dims else ds.expand_dims("s")).sortby("s")
    others = [str(dim) for dim in ds[name].dims if dim != "s"]
    for index in np.ndindex(*(ds.sizes[dim] for dim in others)):
        part = ds.isel(dict(zip(others, index, strict=True)))
        yield ", ".join(f"${dim}={part[dim].item():g}$" for dim in others), part
