"""The estimator's own distribution (chapter V)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from ldtools import analysis
from ldtools.analysis.inputs import Exact
from ldtools.plots.meta import tilt_of, with_limit
from ldtools.plots.series import GREY, analysed, exact_curves, finished, mark_exact, series
from ldtools.plots.style import axes

_Z = np.linspace(-4, 4, 161)


def distribution(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None) -> Axes:
    """The density of Ψ over realizations, with its Gaussian fit."""
    ds, ax = analysed(ds, analysis.distribution, exact), axes(ax, r"$\Psi$", "density")
    ds = ds.assign(y=(ds.density / ds.sigma).where(ds.counts), y_err=ds.density_err / ds.sigma)
    for curve in series(ds, "y", "z"):
        centre, sigma = curve.ds.psi.item(), curve.ds.sigma.item()
        curve.points(ax, curve.ds.estimator, "y", ms=3)
        curve.line(ax, centre + sigma * _Z, stats.norm.pdf(_Z) / sigma, lw=0.8)
    mark_exact(ax, ds, vertical=True)
    return finished(ax)


def collapse(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The density of the standardised estimator, on the normal law."""
    ax = axes(ax, r"$(\Psi - \overline{\Psi}) \,/\, \sigma$", "density")
    for curve in series(analysed(ds, analysis.distribution), "density", "z"):
        label = curve.label if curve.ds.steady else f"{curve.label} (not steady)".strip()
        curve.points(ax, curve.ds.z, "density", label=label)
    ax.plot(_Z, stats.norm.pdf(_Z), color=GREY, lw=1, label="normal")
    return finished(ax)


def estimator_rate(
    ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None, scaled: bool = True
) -> Axes:
    """The rate function of Ψ, divided by N_c if `scaled`: from runs, or from `ld.meta_process`."""
    ax = axes(ax, r"$\Psi$", r"$I(\Psi) \,/\, N_c$" if scaled else r"$I(\Psi)$")
    if "G" in ds:
        mark_exact(ax, ds, vertical=True)
        ds = ds.assign(y=ds.rate / ds.N_c if scaled else ds.rate)
        limit = "rate_limit" if scaled else ""
        return with_limit(ax, ds, tilt_of(ds), "estimator", limit, "estimator_limit")
    ds, name = analysed(ds, analysis.distribution, exact), "rate_scaled" if scaled else "rate"
    for curve in series(ds, name, "z"):
        curve.band(ax, curve.ds.estimator, name, marker=curve.marker, ms=3)
    mark_exact(ax, ds, vertical=True)
    return finished(ax)


def phi(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None) -> Axes:
    """Φ and the mean of Ψ: against t if the result has several times, or else against s."""
    ds = analysed(ds, analysis.phi, exact)
    x = "t" if "t" in ds.dims else "s"
    ax = axes(ax, f"${x}$", "estimator")
    for error in ("", "_err"):
        ds = ds.assign({f"y{error}": xr.concat([ds[f"psi{error}"], ds[f"phi{error}"]], "which")})
    for curve in series(ds.assign_coords(which=[r"$\overline{\Psi}$", r"$\Phi$"]), "y", x):
        curve.points(ax, curve.ds[x], "y")
    (mark_exact if x == "t" else exact_curves)(ax, ds)
    return finished(ax)
