"""How far the estimators are from a known ψ (chapter IV)."""

import numpy as np
import xarray as xr

from ldtools.analysis.inputs import Exact, derived, nonzero, require, truth
from ldtools.analysis.samples import with_error
from ldtools.analysis.scaling import extrapolate
from ldtools.errors import InputError
from ldtools.variables import described

_DESCRIPTIONS = {
    "distance": "distance from the mean estimator to the exact psi",
    "estimator": "plain: largest N_c and last t; scaling: extrapolated in 1/t and 1/N_c",
    "psi": "estimate of psi",
    "relative_error": "(psi - psi_exact) / psi_exact; missing where psi_exact is 0",
    "gain": "error of the plain estimator over that of the scaling method",
    "gain_is_bound": "whether gain is a lower bound, the scaling method being exact within noise",
}


def accuracy(runs: xr.Dataset, exact: Exact = None, t_min: float | None = None) -> xr.Dataset:
    """The `distance` to the truth against t; with several N_c, the `gain` of `extrapolate`.

    `exact` is a result of `ld.exact` or a number; by default, the variable `psi_exact`.
    """
    psi = require(runs, "accuracy", realization=2)
    if (known := truth(runs, exact)) is None:
        raise InputError("accuracy needs exact=: a number, or a result of ld.exact")
    result = with_error("distance", psi - known)
    result["distance"], result["psi_exact"] = abs(result.distance), known
    if psi.sizes.get("N_c", 1) > 1:
        result.update(_gain(extrapolate(runs, t_min), known))
    return described(derived(result, runs, "accuracy"), _DESCRIPTIONS)


def _gain(fit: xr.Dataset, known: xr.DataArray) -> xr.Dataset:
    largest = fit.sel(N_c=fit.N_c.values.max(), drop=True)
    result = xr.Dataset()
    for error in ("", "_err"):
        both = xr.concat([largest[f"psi_plain{error}"], fit[f"psi{error}"]], "estimator")
        result[f"psi{error}"] = both.transpose(..., "estimator")
    result.coords["estimator"] = ["plain", "scaling"]
    known = nonzero(known)
    result["relative_error"] = (result.psi - known) / known
    result["relative_error_err"] = result.psi_err / abs(known)
    plain, scaled = abs(largest.psi_plain - known), abs(fit.psi - known)
    # An estimate that lands on the truth by luck must not show an endless gain.
    result["gain_is_bound"] = scaled < fit.psi_err
    scaled = np.maximum(scaled, fit.psi_err)
    result["gain"] = plain / scaled
    of_scaled = result.gain * fit.psi_err * ~result.gain_is_bound
    result["gain_err"] = np.hypot(largest.psi_plain_err, of_scaled) / scaled
    return result
