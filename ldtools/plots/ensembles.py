"""What the system does under the bias: profiles, rate functions, transitions and histories."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from ldtools.errors import InputError
from ldtools.plots.style import DIVERGING, axes, colour, marker

_MOST_COLUMNS = 2000


def density(ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None) -> Axes:
    """The profile in the bulk of a long trajectory, and at its last instant, at one s."""
    ax = axes(ax, "site", "density")
    for k, (name, label) in enumerate([("density", "bulk"), ("density_end", "last instant")]):
        _points(ax, ds.site, _one(ds, name, "site"), ds.get(f"{name}_err"), k, label)
        if exact is not None:
            ax.plot(
                exact.site,
                _one(exact, name, "site"),
                color="0.35",
                lw=1,
                zorder=1,
                label=None if k else "exact",
            )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return ax


def correlation(ds: xr.Dataset, ax: Axes | None = None, end: bool = False) -> Axes:
    """The covariance of each pair of sites at one s, without the diagonal, which would drown it."""
    values = _one(ds, "correlation_end" if end else "correlation", "site", "other_site").values
    ax = axes(ax, "site", "other site")
    shown = np.where(np.eye(len(values)), np.nan, values)
    image = ax.imshow(shown, origin="lower", cmap=DIVERGING, norm=CenteredNorm())
    ax.figure.colorbar(image, ax=ax, label="covariance")
    return ax


def rate_function(ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None) -> Axes:
    """I(o), from `ld.rate_function`; dashed where only the convex hull is known."""
    if "rate" not in ds:
        raise InputError("this plot needs a result of ld.rate_function")
    ax = axes(ax, "observable per unit time, $o$", "rate function, $I(o)$")
    if exact is not None:
        ax.plot(exact.observable.T, exact.rate.T, color="0.35", lw=1, zorder=1, label="exact")
    for k, (label, part) in enumerate(_sizes(ds)):
        o, rate, hull = part.observable.values, part.rate.values, part.coexistence.values
        _points(ax, o, rate, part.get("rate_err"), k, label, part.get("observable_err"))
        for n, i in enumerate(np.flatnonzero(hull[:-1] & hull[1:])):
            ax.plot(
                o[i : i + 2],
                rate[i : i + 2],
                "--",
                color=colour(k),
                label=None if n or k else "convex hull",
            )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def transition(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The susceptibility around its peak at each L, from `ld.transition`."""
    if "s_peak" not in ds:
        raise InputError("this plot needs a result of ld.transition")
    ax = axes(ax, "$s$", r"susceptibility, $\psi''(s)$")
    for k, (label, part) in enumerate(_sizes(ds)):
        _points(ax, part.s, part.susceptibility, part.susceptibility_err, k, label, line="-")
        ax.axvline(float(part.s_peak), color=colour(k), lw=0.8, ls=":")
    ax.set_yscale("log")
    if "L" in ds.dims:
        ax.legend(frameon=False)
    return ax


def trajectory(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The space-time picture of a result of `ld.trajectory`."""
    state = _one(ds, "state", "t", "site")
    if state.sizes["site"] == 1:
        ax = axes(ax, "time", "state")
        ax.step(state.t, state[:, 0], where="post", color=colour(0), lw=1)
        return ax
    first, last = float(state.t[0]), float(state.t[-1])
    shown = state.values[
        np.searchsorted(state.t, np.linspace(first, last, _MOST_COLUMNS), "right") - 1
    ]
    ax = axes(ax, "time", "site")
    extent = (first, last, -0.5, state.sizes["site"] - 0.5)
    top = max(1, shown.max())
    image = ax.imshow(
        shown.T,
        origin="lower",
        aspect="auto",
        extent=extent,
        cmap="Greys",
        vmin=min(0, shown.min()),
        vmax=top,
    )
    if top > 1:
        ax.figure.colorbar(image, ax=ax, label="state", ticks=MaxNLocator(integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _one(ds: xr.Dataset, name: str, *dims: str) -> xr.DataArray:
    if name not in ds:
        raise InputError(f"this plot needs {name}, which this result does not hold")
    if extra := [str(dim) for dim in ds[name].dims if dim not in dims]:
        raise InputError(f"this plot shows one {extra[0]}: choose it with ds.sel({extra[0]}=…)")
    return ds[name].transpose(*dims)


def _sizes(ds: xr.Dataset) -> list[tuple[str | None, xr.Dataset]]:
    return [(f"$L={L}$", ds.sel(L=L)) for L in ds.L.values] if "L" in ds.dims else [(None, ds)]


def _points(
    ax: Axes,
    x: Any,
    y: Any,
    error: Any,
    k: int,
    label: str | None,
    x_error: Any = None,
    line: str = "none",
) -> None:
    look: dict[str, Any] = {"color": colour(k), "marker": marker(k), "ms": 3.5, "lw": 1, "ls": line}
    ax.errorbar(x, y, error, x_error, label=label, **look)
