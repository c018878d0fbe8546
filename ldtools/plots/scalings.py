"""The scaling method (chapter IV)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ldtools import analysis
from ldtools.analysis.inputs import Exact
from ldtools.plots.series import GREY, Series, analysed, finished, mark_exact, series
from ldtools.plots.style import axes

_MOST_POINTS = 12
_PSI = r"$\overline{\Psi}$"


def time_scaling(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None) -> Axes:
    """The mean estimator against 1/t with its fits, at each N_c and in the limit of N_c."""
    ds, ax = analysed(ds, analysis.extrapolate, exact), axes(ax, "$1/t$", _PSI)
    t = ds.t.values[ds.t.values >= ds.t_min.item()]
    evenly = np.linspace(1 / t[-1], 1 / t[0], _MOST_POINTS)
    ds = ds.sel(t=np.unique(t[np.abs(1 / t - evenly[:, None]).argmin(axis=1)]))
    for curve in series(ds, "psi_mean", "t"):
        _fitted(ax, curve, "t", "psi_mean", "psi_t_inf", "b_t")
    for curve in series(ds, "psi_N_c_inf", "t"):
        limit = curve._replace(color="k", marker="*", label=r"$N_c \to \infty$")
        _fitted(ax, limit, "t", "psi_N_c_inf", "psi", "b_t_N_c_inf")
    mark_exact(ax, ds)
    return finished(ax)


def population_scaling(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None) -> Axes:
    """The mean estimator against 1/N_c with its fits, at the last time and in the limit of t."""
    ds, ax = analysed(ds, analysis.extrapolate, exact), axes(ax, "$1/N_c$", _PSI)
    for curve in series(ds.isel(t=-1), "psi_plain", "N_c"):
        prefix = f"{curve.label}, " if curve.label else ""
        last = curve._replace(label=prefix + "$t=T$")
        _fitted(ax, last, "N_c", "psi_plain", "psi_N_c_inf", "b_N_c_at_t")
        limit = curve._replace(color="k", marker="*", label=r"$t \to \infty$")
        _fitted(ax, limit, "N_c", "psi_t_inf", "psi", "b_N_c")
    mark_exact(ax, ds)
    return finished(ax)


def _fitted(ax: Axes, curve: Series, x: str, y: str, limit: str, slope: str) -> None:
    ends = np.array([0, 1 / curve.ds[x].min().item()])
    curve.points(ax, 1 / curve.ds[x], y)
    curve.line(ax, ends, curve.ds[limit].item() + curve.ds[slope].item() * ends, lw=0.8)
    curve.points(ax, 0, limit, mfc="white", label="")


def accuracy(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None) -> Axes:
    """The distance from the mean estimator to the exact ψ against t, beside 1/t."""
    ds, ax = analysed(ds, analysis.accuracy, exact), axes(ax, "$t$", r"$|\overline{\Psi} - \psi|$")
    for curve in series(ds, "distance", "t"):
        curve.band(ax, curve.ds.t, "distance")
    t = np.array([ds.t.min(), ds.t.max()])
    nearest = (ds.distance * ds.t).median("t").min().item()
    ax.plot(t, nearest / t, color=GREY, lw=1, ls="--", label=r"$\propto 1/t$")
    ax.set(xscale="log", yscale="log")
    return finished(ax)


def gain(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None) -> Axes:
    """The relative errors of the plain estimator and of the scaling method, against s."""
    ax = axes(ax, "$s$", r"$(\Psi - \psi) \,/\, \psi$")
    for curve in series(analysed(ds, analysis.accuracy, exact), "relative_error", "s"):
        curve.points(ax, curve.ds.s, "relative_error", ls="-", lw=0.8)
    ax.axhline(0, color=GREY, lw=1, ls="--", label="exact")
    return finished(ax)
