"""The estimator's own distribution (chapter V)."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from ldtools import checks
from ldtools.analysis import samples
from ldtools.analysis.inputs import Exact, beside_truth, broadcast, derived, doubt, require
from ldtools.analysis.scaling import p_steady
from ldtools.errors import InputError
from ldtools.variables import described

_UNSTEADY_BELOW = 0.005  # for each of two tests
_FEWEST_IN_A_BIN = 5
_FEWEST_EFFECTIVE = 50
_DESCRIPTIONS = samples.SHAPE_DESCRIPTIONS | {
    "psi": "mean estimator, the centre of the Gaussian fit",
    "sigma": "standard deviation of the estimator, the width of the Gaussian fit",
    "kappa": "N_c t times the variance of the estimator",
    "estimator": "value of the estimator at the centre of a bin",
    "rate": "empirical rate function, zero at the mean; missing where a bin is nearly empty",
    "rate_scaled": "rate / N_c",
    "p_normal": "chance of a skewness and kurtosis this large if the estimator is Gaussian",
    "p_drift": "chance of this change of growth rate since t/5 if the steady state is reached",
    "steady": "whether neither p_normal nor p_drift rejects a steady state",
    "phi": "log of the mean growth over realizations, per unit time",
    "effective_realizations": "number of realizations that carry phi",
}


def distribution(
    runs: xr.Dataset, t: Any = None, bins: int = 21, exact: Exact = None
) -> xr.Dataset:
    """The law of Ψ over realizations, at the recorded times `t` (by default the last).

    Gives the Gaussian fit (`psi`, `sigma`), the `density` of the standardised estimator, which
    collapses on the normal law, the empirical `rate` function, and whether the state is `steady`.
    """
    psi = require(runs, "distribution", realization=20)
    at_t = _at(psi, t)
    z = samples.standardised(at_t, "distribution")
    result = samples.with_error("psi", at_t)
    spread = samples.variance("variance", at_t)
    result["sigma"] = np.sqrt(spread.variance)
    result["sigma_err"] = spread.variance_err / (2 * result.sigma)
    result.update(samples.shape(z, bins))
    result["estimator"] = result.psi + result.sigma * result.z

    counts = result.counts.where(result.counts >= _FEWEST_IN_A_BIN)
    central = counts.sel(z=0, drop=True)
    result["rate"] = np.log(central / counts) / at_t.t
    result["rate_err"] = np.sqrt(1 / central + 1 / counts) * (result.z != 0) / at_t.t
    if "N_c" in psi.coords:
        for error in ("", "_err"):
            result[f"kappa{error}"] = spread[f"variance{error}"] * psi.N_c * at_t.t
            result[f"rate_scaled{error}"] = result[f"rate{error}"] / psi.N_c

    normality = stats.normaltest(z, axis=z.get_axis_num("realization"))
    result["p_normal"] = z.isel(realization=0).dims, normality.pvalue
    result["p_drift"] = _p_drift(psi, at_t.t).transpose(*result.p_normal.dims)
    result["steady"] = (result.p_normal > _UNSTEADY_BELOW) & ~(result.p_drift < _UNSTEADY_BELOW)
    result = beside_truth(result, runs, exact)
    return described(derived(result, runs, "distribution"), _DESCRIPTIONS)


def phi(runs: xr.Dataset, t: Any = None, exact: Exact = None) -> xr.Dataset:
    """The estimator Φ = (1/t) log mean(e^{tΨ}) beside the mean of Ψ, at the times `t`.

    It warns when a few realizations carry the mean, since Φ and its error are then both too low.
    """
    psi = _at(require(runs, "phi", realization=2), t)
    highest = psi.max("realization")
    weights = np.exp(psi.t * (psi - highest)).transpose(*psi.dims)
    mean = samples.with_error("growth", weights)
    result = xr.Dataset(
        {
            "phi": highest + np.log(mean.growth) / psi.t,
            "phi_err": mean.growth_err / mean.growth / psi.t,
        }
    )
    result.update(samples.with_error("psi", psi))
    effective = weights.sum("realization") ** 2 / (weights**2).sum("realization")
    result["effective_realizations"] = effective
    doubt(
        effective < min(_FEWEST_EFFECTIVE, 0.8 * psi.sizes["realization"]),
        f"a few realizations carry phi (as few as {effective.min().item():.1f}), so it and its "
        "error are too low: use more clones, more realizations or an earlier t",
    )
    result = beside_truth(result, runs, exact)
    return described(derived(result, runs, "phi"), _DESCRIPTIONS)


def _at(psi: xr.DataArray, t: Any) -> xr.DataArray:
    if "t" not in psi.coords:
        raise InputError("this needs the times t of the runs, as ld.simulate gives")
    psi = psi if "t" in psi.dims else psi.expand_dims("t", axis=-1)
    wanted = psi.t.values.max() if t is None else checks.array("t", t)
    at_t = psi.isel(t=np.abs(psi.t.values - np.expand_dims(wanted, -1)).argmin(axis=-1))
    if (absent := ~np.isclose(at_t.t, wanted, rtol=1e-9, atol=0)).any():
        raise InputError(
            f"t={np.extract(absent, wanted)[0]:g} was not recorded; "
            f"the nearest is {np.extract(absent, at_t.t)[0]:g}"
        )
    return at_t


def _p_drift(psi: xr.DataArray, ends: xr.DataArray) -> xr.DataArray:
    def up_to(end: float, t: checks.Array, values: checks.Array) -> float:
        inside = (end / 5 <= t * (1 + 1e-12)) & (t <= end)
        return p_steady(t[inside], values[:, inside])

    history = (psi if "t" in psi.dims else psi.expand_dims("t")).sortby("t").rename(t="past")
    return broadcast(up_to, ["p"], ends, history.past, history, over=["realization", "past"]).p
