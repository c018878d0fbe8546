"""The plain estimator."""

import xarray as xr

from ldtools.analysis.inputs import beside_truth, derived, require
from ldtools.analysis.samples import with_error
from ldtools.variables import described


def summary(runs: xr.Dataset) -> xr.Dataset:
    """The mean of Ψ over realizations at the last time, and its standard error.

    It still has the biases of a finite time and a finite population.
    """
    psi = require(runs, "summary", realization=1)
    last = psi.sortby("t").isel(t=-1) if "t" in psi.dims else psi
    if last.sizes["realization"] > 1:
        result = with_error("psi", last)
    else:
        result = last.mean("realization").to_dataset()
    description = {"psi": "mean estimator, at a finite time and population"}
    return described(derived(beside_truth(result, runs), runs, "summary"), description)
