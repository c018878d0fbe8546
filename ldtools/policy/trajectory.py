"""`ld.trajectory`."""

import math
import warnings
from typing import Any

import numpy as np
import psutil
import xarray as xr
from threadpoolctl import threadpool_limits

from ldtools import checks
from ldtools.dynamics.compiled.population import escape_and_excess
from ldtools.dynamics.compiled.systems import tilted
from ldtools.dynamics.compiled.traced import EVENT
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.errors import InputError, ReliabilityWarning, SimulationError
from ldtools.policy.bench import Bench
from ldtools.policy.search import Search, Target
from ldtools.policy.verdict import doubts
from ldtools.runs import grid
from ldtools.runs.execution import Workers
from ldtools.runs.history import History
from ldtools.runs.provenance import provenance, settle_seed
from ldtools.variables import described

_FEWEST_CLONES, _MOST_CLONES = 16, 4096
_BIAS = 1e-3  # of the population's rate of growth, relative to ψ
_DESCRIPTIONS = {
    "state": "state of each site from this time to the next",
    "jumps": "number of jumps between time 0 and T",
    "reliable": "whether every check of the phase and its guide passed",
    "reason": "why not, and what to try",
}


def trajectory(
    model: Model,
    s: float,
    T: float,
    *,
    seed: int | None = None,
    t: Any = None,
    max_seconds: float = 30.0,
    workers: int | None = None,
) -> xr.Dataset:
    """A history of length `T`, typical of the bulk of a long biased trajectory.

    `state` is given over `t` and `site`: at 0, after each jump, and at `T`; or at the times `t`.
    `max_seconds` bounds the search for the phase and its guide, which comes first.

    >>> import ldtools as ld
    >>> ld.trajectory(ld.model("east", L=20), s=0.1, T=50, seed=1).state.dims
    ('t', 'site')
    """
    axes, models = grid.sized(model, None)
    s, T, seed = grid.rounded(checks.number("s", s)), checks.positive("T", T), settle_seed(seed)
    times = (
        None
        if t is None
        else np.sort(grid.axis("t", t, lambda n, v: checks.number(n, v, 0, T)).ravel())
    )
    with Workers(workers) as pool, threadpool_limits(1):
        bench = Bench(model, s, (seed, "trajectory", *models, s), pool)
        search = Search(bench, Target(_BIAS, 0.0))
        search.pursue(checks.positive("max_seconds", max_seconds))
    reason = "; ".join(doubts(search))
    if not search.phases:
        raise SimulationError(reason)
    if reason:
        warnings.warn(f"the trajectory may not be typical: {reason}", ReliabilityWarning, 2)
    best = search.leader.reading
    guide = best.plan.guide
    escape = float(escape_and_excess(tilted(model, s, guide), best.ends)[0].mean())
    # Long enough for the guide's faults to be forgotten, and for the start to be.
    margin = min(
        max(search.leader.pilot.plan.T, best.plan.T / 16), max(T, search.leader.pilot.plan.T)
    )
    N_c = math.ceil(
        np.clip(best.noise / (_BIAS * abs(best.psi) + 1e-300), _FEWEST_CLONES, _MOST_CLONES)
    )
    rows = escape * T if times is None else len(times)
    needed = 2 * rows * model.starts[0].nbytes + 4 * EVENT.itemsize * escape * (T + 2 * margin)
    if needed > psutil.virtual_memory().available / 2:
        raise InputError(
            f"this history needs about {needed / 1e9:.3g} GB: shorten T, or give times t"
        )
    history = History(model, bench.plan(guide, best.ends[:1], N_c, T, burn_in=margin))
    times = np.concatenate([[0.0], history.jump_times, [T]]) if times is None else times
    states = history.states(times)
    ds = xr.Dataset(
        {
            "state": (("t", "site"), states),
            "jumps": len(history.jump_times),
            "reliable": not reason,
            "reason": reason,
        },
        grid.coordinates(axes | {"s": np.array(s), "t": times, "site": np.arange(states.shape[1])}),
        provenance("trajectory", models, seed=str(seed), duration=T),
    )
    if isinstance(model, Lattice) and len(model.shape) == 2:
        row, column = np.divmod(ds.site.values, model.shape[1])
        ds = ds.assign_coords(row=("site", row), column=("site", column))
    return described(ds, _DESCRIPTIONS)
