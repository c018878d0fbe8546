"""Free populations, their distances and their delays (chapter II)."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from ldtools import checks
from ldtools.analysis import samples
from ldtools.analysis.histories import both_ways, passages, require_full, require_histories
from ldtools.analysis.inputs import broadcast, derived
from ldtools.analysis.powers import log_log_slope
from ldtools.errors import InputError
from ldtools.variables import described

_LEVELS = 100
_DESCRIPTIONS = samples.SHAPE_DESCRIPTIONS | {
    "N_c": "initial number of clones",
    "estimator": "num: the runs as they are; tau: shifted in time so that they end together",
    "step": "point of an even grid over the time for which every run goes on",
    "log_N": "log of each population",
    "merged": "sum of the populations",
    "mean_N": "mean population",
    "mean_log_N": "mean log-population",
    "variance_log_N": "variance of the log-populations",
    "N": "population",
    "distance": "time between this run's passage through N and the reference's",
    "mean_distance": "mean over all pairs of runs; missing unless all went through N",
    "delay": "mean final time minus this run's",
    "variance": "variance of the delays",
    "regime": "range of s",
    "exponent": "m of the law variance ~ |s|^m",
}


def populations(runs: xr.Dataset, delayed: bool = True) -> xr.Dataset:
    """Merge and average the populations and their logs, while all of them go on.

    Along `estimator`, "num" has the runs as they are and "tau" after the time-delay correction,
    which needs them all to reach N_max; `delayed=False` leaves it out.
    """
    require_histories(runs, "populations", 2)
    N = both_ways(runs, "populations", delayed)
    log_N = xr.apply_ufunc(np.log, N)
    result = xr.Dataset({"log_N": log_N, "merged": N.sum("realization")})
    result.update(samples.with_error("mean_N", N))
    result.update(samples.with_error("mean_log_N", log_N))
    result.update(samples.variance("variance_log_N", log_N))
    return described(derived(result, runs, "populations"), _DESCRIPTIONS)


def distances(runs: xr.Dataset, reference: int | None = None) -> xr.Dataset:
    """The time between two runs' passages through each population N.

    `distance` is from the realization `reference` (by default the first), and `mean_distance` is
    over all pairs. Both level off once the log-populations are parallel.
    """
    require_histories(runs, "distances", 2)
    numbers = runs.realization.values
    if reference is not None and reference not in numbers:
        raise InputError(f"reference must be one of the realizations, not {reference!r}")
    passed = runs.event_N.where(runs.event_t < runs.t_end)
    N = np.unique(np.geomspace(passed.min().item(), passed.max().item(), _LEVELS).round())
    times = passages(runs, xr.DataArray(N, coords={"N": N.astype(int)}))
    chosen = times.sel(realization=numbers[0] if reference is None else reference, drop=True)
    result = xr.Dataset({"distance": abs(times - chosen)})
    names = ("mean_distance", "mean_distance_err")
    result.update(broadcast(_over_pairs, names, times, over=["realization"]))
    return described(derived(result, runs, "distances"), _DESCRIPTIONS)


def _over_pairs(t: checks.Array) -> tuple[float, float]:
    """The mean of |tᵢ − tⱼ| and its jackknife error, from sorted times and not from n² pairs."""
    t, n = np.sort(t), len(t)
    to_others = (t * (2 * np.arange(n) + 2 - n) + t.sum() - 2 * t.cumsum()) / (n - 1)
    return to_others.mean(), 2 * to_others.std() * np.sqrt(n - 1) / (n - 2) if n > 2 else np.inf


def delays(runs: xr.Dataset, split: Any = (), bins: int = 21) -> xr.Dataset:
    """Each run's `delay`, their `variance`, and their `density` once rescaled to variance 1.

    With several s, also the `exponent` of variance ∝ |s|^m, in each `regime` into which the values
    `split` cut the range of s.
    """
    require_histories(runs, "delays", 3)
    require_full(runs, "delays")
    delay = runs.t_end.mean("realization") - runs.t_end
    result = samples.variance("variance", delay).assign(delay=delay.transpose(*runs.t_end.dims))
    result.update(samples.shape(samples.standardised(delay, "delays"), bins))
    cuts = np.unique(checks.array("split", split))
    if runs.sizes.get("s", 1) > 1 or len(cuts):
        result.update(_power_laws(result[["variance", "variance_err"]], cuts))
    return described(derived(result, runs, "delays"), _DESCRIPTIONS)


def _power_laws(ds: xr.Dataset, cuts: checks.Array) -> xr.Dataset:
    laws, s = [], np.atleast_1d(ds.s)
    if s.min() < 0 < s.max():
        cuts = np.union1d(cuts, 0.0)
    for low, high in itertools.pairwise([-np.inf, *cuts, np.inf]):
        if (inside := (low <= s) & (s <= high)).sum() < 2:
            raise InputError(
                f"a power law needs at least 2 values of s, and there are {inside.sum()} from "
                f"{low:g} to {high:g}"
            )
        part = ds.isel(s=inside)
        arrays = abs(part.s), part.variance, part.variance_err
        law = broadcast(log_log_slope, ("exponent", "exponent_err"), *arrays, over=["s"])
        laws.append(law.assign(s_from=s[inside].min(), s_to=s[inside].max()))
    return xr.concat(laws, "regime").assign_coords(regime=range(len(laws))).transpose(..., "regime")
