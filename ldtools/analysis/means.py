"""The plain estimator."""

import numpy as np
import xarray as xr

from ldtools.analysis.inputs import derived, require
from ldtools.variables import described


def summary(runs: xr.Dataset) -> xr.Dataset:
    """The mean of Ψ over realizations at the last time, and its standard error.

    It still has the biases of a finite time and a finite population.
    """
    psi = require(runs, "summary", realization=1)
    last = psi.sortby("t").isel(t=-1) if "t" in psi.dims else psi
    result = xr.Dataset({"psi": last.mean("realization")})
    if (n := last.sizes["realization"]) > 1:
        result["psi_err"] = last.std("realization", ddof=1) / np.sqrt(n)
    if "psi_exact" in runs:
        result["psi_exact"] = runs.psi_exact
    description = {"psi": "mean estimator, at a finite time and population"}
    return described(derived(result, runs, "summary"), description)
