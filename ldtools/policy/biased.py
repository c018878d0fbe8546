"""`ld.biased`."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from ldtools.dynamics.guide import Guide
from ldtools.dynamics.model import Model
from ldtools.methods.averages import DIMENSIONS, Averages
from ldtools.policy.bench import Bench
from ldtools.policy.estimate import summarise
from ldtools.policy.inquiry import Inquiry
from ldtools.policy.pursuit import pursue_all, target_of
from ldtools.policy.search import Search
from ldtools.policy.verdict import MORE_TIME
from ldtools.runs.execution import Workers


def biased(
    model: Model,
    s: Any,
    rtol: float = 1e-3,
    atol: float = 0.0,
    *,
    max_seconds: float | None = None,
    seed: int | None = None,
    L: Any = None,
    averages: Mapping[str, Callable[[Any], float]] | None = None,
    correlations: bool = False,
    guide: Guide | bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """What `estimate` gives, and averages over the biased trajectories, each with its error.

    `observable` is −ψ′ and `susceptibility` ψ″. `density` is each site's mean state in the bulk
    of a long trajectory and `density_end` at its last instant. `averages` maps names to functions
    of one state, and `correlations` adds the covariance of each pair of sites; both come for the
    bulk and, with `_end`, for the end. It runs until `psi` and `observable` meet `rtol` or `atol`
    and the densities have errors under 0.005, or until time is up.

    >>> import ldtools as ld
    >>> found = ld.biased(ld.model("contact", L=10), s=0.15, rtol=0.01, seed=1)
    >>> round(float(found.observable), 1), bool(found.density.mean() < found.density_end.mean())
    (0.9, True)
    """
    target = target_of(rtol, atol)

    def begin(bench: Bench) -> Inquiry:
        wanted = Averages(bench.model, averages or {}, correlations)
        return Inquiry(Search(bench, target, guide), wanted)

    return pursue_all(
        "biased",
        begin,
        _summarise,
        grid_of=(model, s, L),
        settings={"rtol": rtol, "atol": atol, "max_seconds": max_seconds, "seed": seed},
        guide=guide,
        pool=Workers(workers, executor),
        progress=progress,
        inner=DIMENSIONS,
    )


def _summarise(inquiry: Inquiry) -> dict[str, Any]:
    row, found = summarise(inquiry.search), inquiry.ensemble
    faults = found.faults if found else ["time ran out before the averages were measured"]
    reason = "; ".join(filter(None, [row["reason"], *(f"{f}: {MORE_TIME}" for f in faults)]))
    row |= {"reliable": not reason, "reason": reason}
    if found is not None:
        return row | found.values | {"lag": found.lag}
    wanted = inquiry.averages
    unknown = wanted.over(wanted.model.starts[:1], np.array([math.nan]))
    values: dict[str, Any] = {"observable": math.nan, "susceptibility": math.nan}
    values |= wanted.named(unknown) | wanted.named(unknown, "_end")
    errors = {f"{name}_err": np.full(np.shape(value), math.inf) for name, value in values.items()}
    return row | values | errors | {"lag": math.nan}
