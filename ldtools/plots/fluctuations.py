"""Plot the law of O at a finite time, and the rate functions of several observables."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ldtools import checks
from ldtools.analysis import legendre
from ldtools.analysis.inputs import in_memory
from ldtools.errors import InputError
from ldtools.execution.axes import BIAS, names_of
from ldtools.plots.series import EXACT, finished, needing, series
from ldtools.plots.style import SEQUENTIAL, axes


@in_memory
def log_probability(
    ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None
) -> Axes:
    """Plot −(1/t) log P against O/t, which tends to the rate function at long times.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of `ld.distribution`. Values that cannot occur are left out.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.
    exact : xarray.Dataset, optional
        A result of `ld.rate_function`, or one to transform, which is drawn in grey.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import ldtools as ld
    >>> model = ld.model("two_state", c=0.3)
    >>> law = ld.distribution(model, t=20, total=range(1, 20))
    >>> ax = ld.plots.log_probability(law, exact=ld.exact(model, s=[-1, -0.5, 0, 0.5, 1, 2]))
    """
    needing(ds, "log_p", "ld.distribution")
    ax, t = axes(ax, "observable per unit time, $O/t$", r"$-(1/t)\,\log P$"), float(ds.t)
    if exact is not None:
        rates = exact if "rate" in exact else legendre.rate_function(exact)
        ax.plot(rates.observable, rates.rate, **EXACT)[0].set_label("rate function")
    ds = ds.assign(rate=-ds.log_p.where(np.isfinite(ds.log_p)) / t, rate_err=ds.log_p_err / t)
    for curve in series(ds.drop_vars("t"), "rate", "total", first=len(ax.containers)):
        curve.points(ax, curve.ds.total / t, "rate", label=f"$t={t:g}$")
    return finished(ax)


@in_memory
def joint_rate_function(ds: xr.Dataset, ax: Axes | None = None, levels: int = 12) -> Axes:
    """Plot the contours of the joint rate function of two observables.

    Parameters
    ----------
    ds : xarray.Dataset
        A result on a grid of two biases, with the mean of each observable, or its `rate_function`.
        Points that are not reliable are left out.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.
    levels : int
        About how many contours to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import ldtools as ld
    >>> model = ld.model("asep", L=6, N=3, q=0.5, observable=["current", "activity"])
    >>> s = [-0.5, 0, 0.5]
    >>> ax = ld.plots.joint_rate_function(ld.exact(model, {"current": s, "activity": s}))
    """
    rates = (ds if "rate" in ds else legendre.rate_function(ds)).squeeze()
    names = [name for name in names_of(rates) if BIAS + name in rates.dims]
    if len(names) != 2 or rates.rate.ndim != 2:
        raise InputError(f"this plot needs a grid of two biases alone, not {rates.rate.dims}")
    ax = axes(ax, *(f"{name} per unit time" for name in names))
    x, y = (rates[f"observable_{name}"].transpose(*rates.rate.dims) for name in names)
    rate = rates.rate.where(rates.get("reliable", True))
    drawn = ax.contourf(x, y, rate, checks.integer("levels", levels, 1), cmap=SEQUENTIAL)
    ax.figure.colorbar(drawn, ax=ax, label="rate function")
    return ax


@in_memory
def ratio_rate_function(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the rate function of a ratio of two observables.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of `ld.analysis.ratio_rate_function`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import ldtools as ld
    >>> model = ld.model("asep", L=6, N=3, q=0.5, observable=["current", "activity"])
    >>> s = [k / 5 for k in range(-4, 5)]
    >>> found = ld.exact(model, {"current": s, "activity": s})
    >>> rates = ld.analysis.ratio_rate_function(found, "current", "activity", [0.1, 0.3, 0.5])
    >>> ax = ld.plots.ratio_rate_function(rates)
    """
    if not isinstance(ds, xr.Dataset) or "ratio" not in ds.coords:
        raise InputError("this plot needs a result of ld.analysis.ratio_rate_function")
    ax = axes(ax, r"ratio, $\eta$", r"rate function, $J(\eta)$")
    for curve in series(ds, "rate", "ratio", first=len(ax.containers)):
        curve.points(ax, curve.ds.ratio, "rate", label=curve.label, ls="-", lw=1, ms=3)
    return finished(ax)
