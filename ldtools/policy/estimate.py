"""`ld.estimate`."""

import json
import math
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from ldtools import checks
from ldtools.dynamics.compiled.jit import own_clock
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.model import Model
from ldtools.errors import InputError, ReliabilityWarning
from ldtools.policy.bench import RUNS, Bench
from ldtools.policy.search import Search, Target
from ldtools.policy.verdict import doubts
from ldtools.runs import grid
from ldtools.runs.execution import Workers
from ldtools.runs.progress import progress_bar
from ldtools.runs.provenance import provenance, settle_seed
from ldtools.variables import described

SECONDS_PER_POINT = 60.0
DESCRIPTIONS = {
    "psi_err": "standard error of psi, with an allowance for the bias of a finite population",
    "reliable": "whether every check passed",
    "reason": "why psi is not reliable, and what to try",
    "population": "number of clones in each of the runs that gave psi",
    "duration": "measured length of each of those runs",
    "burn_in": "time discarded at the start of each of those runs",
    "lockstep": "share of their time spent in the lockstep kernel",
    "ancestors": "effective number of ancestors, a sixteenth of the duration back",
    "bias_removed": "population bias that was added to the mean rate of growth",
    "jumps": "number of jumps made in those runs",
    "lag": "time over which descendants were followed, for the bulk averages",
    "guided_by": "the guide in words, or why there is none",
    "guide": "the guide as JSON; ld.Guide.from_result reads it",
    "plan": "starts, random streams and settings of those runs, as JSON",
}


def estimate(
    model: Model,
    s: Any,
    rtol: float = 1e-3,
    atol: float = 0.0,
    *,
    max_seconds: float | None = None,
    seed: int | None = None,
    L: Any = None,
    guide: Guide | bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """ψ(s) by guided cloning, with every setting chosen for you.

    It works until `psi_err` is under `rtol`·|ψ| or `atol`, or until `max_seconds` (by default 60
    for each s and L) are gone. Where a check fails, `reliable` is False and `reason` says what to
    try. `guide` may be a `Guide` from which to start learning, or False to run without one.

    >>> import ldtools as ld
    >>> best = ld.estimate(ld.model("contact", L=20), s=0.2, rtol=1e-5, seed=1)
    >>> round(float(best.psi), 3), bool(best.reliable)
    (-1.583, True)
    """
    target = target_of(rtol, atol)
    return pursue_all(
        "estimate",
        lambda bench: Search(bench, target, guide),
        summarise,
        grid_of=(model, s, L),
        settings={"rtol": rtol, "atol": atol, "max_seconds": max_seconds, "seed": seed},
        pool=Workers(workers, executor),
        progress=progress,
    )


def target_of(rtol: float | None, atol: float | None) -> Target:
    target = Target(checks.number("rtol", rtol or 0, 0), checks.number("atol", atol or 0, 0))
    if not (target.rtol or target.atol):
        raise InputError("one of rtol and atol must be greater than 0")
    return target


def pursue_all(
    call: str,
    begin: Callable[[Bench], Any],
    report: Callable[[Any], dict[str, Any]],
    grid_of: tuple[Model, Any, Any],
    settings: dict[str, Any],
    pool: Workers,
    progress: bool | None,
    inner: dict[str, tuple[str, ...]] | None = None,
) -> xr.Dataset:
    """Share the time among a search at each point of the grid, and gather their reports."""
    began = own_clock()
    model, s, L = grid_of
    axes, models = grid.sized(model, L)
    axes["s"] = grid.s_axis(s)
    points, seed = list(grid.points(axes)), settle_seed(settings["seed"])
    seconds = SECONDS_PER_POINT * len(points)
    if settings["max_seconds"] is not None:
        seconds = checks.positive("max_seconds", settings["max_seconds"])
    # One thread for linear algebra: more would make the numbers depend on the machine's cores.
    with pool, threadpool_limits(1), progress_bar(len(points), " points", progress) as bar:
        searches = [
            begin(Bench(models[p.get("L")], p["s"], (seed, p.get("L"), p["s"]), pool))
            for p in points
        ]
        for _ in range(2):  # the second turn spends what the quick ones have left
            waiting = [search for search in searches if not search.done]
            for k, search in enumerate(waiting):
                search.pursue((began + seconds - own_clock()) / (len(waiting) - k))
                bar.update(search.done)
    rows = [report(search) for search in searches]
    for point, row in zip(points, rows, strict=True):
        if not row["reliable"]:
            where = ", ".join(f"{name}={value:g}" for name, value in point.items())
            message = f"the result at {where} is not reliable: {row['reason']}"
            warnings.warn(message, ReliabilityWarning, stacklevel=3)
    ds = grid.gather(axes, rows, inner)
    ds.attrs = provenance(call, models, **settings | {"seed": str(seed), "runs": RUNS})
    return described(ds, DESCRIPTIONS)


def summarise(search: Search) -> dict[str, Any]:
    reasons = doubts(search)
    row = {
        "psi": math.nan,
        "psi_err": math.inf,
        "reliable": not reasons,
        "reason": "; ".join(reasons),
    }
    numbers = (
        "population",
        "duration",
        "burn_in",
        "lockstep",
        "ancestors",
        "bias_removed",
        "jumps",
    )
    row |= dict.fromkeys(numbers, 0) | dict.fromkeys(("guided_by", "guide", "plan"), "")
    if not search.phases:
        return row
    reading = search.leader.reading
    plan = reading.plan
    return row | {
        "psi": reading.psi,
        "psi_err": search.leader.error,
        "population": plan.N_c,
        "duration": plan.T,
        "burn_in": plan.burn_in,
        "lockstep": reading.runs["lockstep"].mean(),
        "ancestors": reading.ancestors,
        "bias_removed": reading.psi - reading.rates.mean(),
        "jumps": reading.runs["jumps"].sum(),
        "guided_by": repr(plan.guide) if plan.guide else f"no guide: {search.leader.note}",
        "guide": json.dumps(plan.guide.describe()) if plan.guide else "",
        "plan": plan.to_json(),
    }
