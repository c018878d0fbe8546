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
from ldtools.policy.search import Phase, Search, Target
from ldtools.policy.verdict import doubts
from ldtools.runs import grid
from ldtools.runs.assembly import Failure, failed, from_rows
from ldtools.runs.checkpoint import Checkpoint, Folder, Layout
from ldtools.runs.execution import Halt, Workers
from ldtools.runs.ledger import Ledger
from ldtools.runs.progress import progress_bar
from ldtools.runs.provenance import algorithm, provenance, settle_seed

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
    "noise_before": "variance per unit effort in the round before, which has a say in psi_err",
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
    checkpoint: Folder | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """ψ(s) by guided cloning, with every setting chosen for you.

    It works until `psi_err` is under `rtol`·|ψ| or `atol`, or until `max_seconds` (by default 60
    for each s and L) are gone. Where a check fails, `reliable` is False and `reason` says what to
    try. `guide` may be a `Guide` from which to start learning, or False to run without one.
    With `checkpoint`, a folder, the same call resumes after a kill, with `max_seconds` anew.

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
        settings={"rtol": rtol, "atol": atol, "max_seconds": max_seconds, "seed": seed}
        | {"learning": guide.describe() if isinstance(guide, Guide) else guide},
        pool=Workers(workers, executor),
        progress=progress,
        checkpoint=checkpoint,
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
    checkpoint: Folder | None = None,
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
    stored = settings | {"seed": str(seed), "runs": RUNS, "algorithm": algorithm()}
    layout = Layout(provenance(call, models, **stored), axes, inner or {}, DESCRIPTIONS)
    ledgers = [Ledger() for _ in points]
    if checkpoint is not None:
        kept = Checkpoint.claim(checkpoint, layout, settings["seed"] is not None, L is not None)
        layout, seed = kept.layout, int(kept.layout.attrs["seed"])
        ledgers = [Ledger(kept.shelf(point)) for point in points]
    rows = [ledger.answer() for ledger in ledgers]
    failures: list[Failure] = []
    # One thread for linear algebra: more would make the numbers depend on the machine's cores.
    with pool, threadpool_limits(1), progress_bar(rows.count(None), " points", progress) as bar:
        searches = {
            k: begin(
                Bench(models[p.get("L")], p["s"], (seed, p.get("L"), p["s"]), pool, ledgers[k])
            )
            for k, p in enumerate(points)
            if rows[k] is None
        }
        for _ in range(2):  # the second turn spends what the quick ones have left
            waiting = list(searches.items())
            for place, (k, search) in enumerate(waiting):
                share = (began + seconds - own_clock()) / (len(waiting) - place)
                try:
                    _take_turn(search, ledgers[k], share)
                    rows[k] = row = report(search)
                    if search.done:
                        ledgers[k].close(row)
                        del searches[k]
                        bar.update()
                except Halt as halt:
                    raise failed([({}, halt), *failures], from_rows(rows, layout)) from halt
                except InputError:
                    raise
                except Exception as error:
                    failures.append((points[k], error))
                    rows[k] = None
                    del searches[k]
    if failures:
        raise failed(failures, from_rows(rows, layout))
    for point, answer in zip(points, rows, strict=True):
        if answer and not answer["reliable"]:
            where = ", ".join(f"{name}={value:g}" for name, value in point.items())
            message = f"the result at {where} is not reliable: {answer['reason']}"
            warnings.warn(message, ReliabilityWarning, stacklevel=3)
    return from_rows(rows, layout)


def _take_turn(search: Any, ledger: Ledger, seconds: float) -> None:
    """Replay the turns of earlier calls, if there were any, and go on from there."""
    until = own_clock() + seconds
    search.pursue(seconds)
    while not search.done and ledger.upcoming is not None:
        search.pursue(until - own_clock())
    if not search.done:
        ledger.save()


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
        "noise_before",
    )
    row |= dict.fromkeys(numbers, 0) | dict.fromkeys(("guided_by", "guide", "plan"), "")
    if not search.phases:
        return row
    return row | measured(search.leader)


def measured(phase: Phase) -> dict[str, Any]:
    """All of a report that `rerun` can make again from its plan."""
    reading = phase.reading
    plan = reading.plan
    return {
        "psi": reading.psi,
        "psi_err": phase.error,
        "noise_before": phase.noise,
        "population": plan.N_c,
        "duration": plan.T,
        "burn_in": plan.burn_in,
        "lockstep": reading.runs["lockstep"].mean(),
        "ancestors": reading.ancestors,
        "bias_removed": reading.psi - reading.rates.mean(),
        "jumps": reading.runs["jumps"].sum(),
        "guided_by": repr(plan.guide) if plan.guide else f"no guide: {phase.note}",
        "guide": json.dumps(plan.guide.describe()) if plan.guide else "",
        "plan": plan.to_json(),
    }
