"""A round: independent guided populations, each continued from a state of its own."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import own_clock
from ldtools.dynamics.compiled.population import clones_in
from ldtools.dynamics.compiled.random import stream, uniform_numbers
from ldtools.dynamics.compiled.systems import tilted
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.model import Model
from ldtools.errors import SimulationError
from ldtools.methods.run import Run, Snapshot
from ldtools.methods.schemes.resampling import draw_clones
from ldtools.methods.schemes.weighted import Weighted
from ldtools.runs.batches import Row
from ldtools.runs.dispatch import Order, Table, carry_out
from ldtools.runs.execution import Workers
from ldtools.runs.ledger import Ledger
from ldtools.runs.limits import cost_of
from ldtools.runs.provenance import digest
from ldtools.runs.stages import Stages

SEGMENTS = 16
WORTH_PAUSING = 0.05  # seconds that a run is guessed to take; readiness to pause costs copies
_LATE = 1.0  # in a ledger, how a round ended


class OutOfTime(Exception):
    """The deadline passed before the round was complete."""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that decides a round's numbers, given the model."""

    s: float
    guide: Guide | None
    starts: Array  # one for each run
    N_c: int
    T: float  # measured, after the burn-in
    burn_in: float
    key: tuple[Any, ...]  # with a run's number, names its random stream
    samples: int = 1  # states to keep from each run
    most_work: float | None = None  # in a run that only looks around, and may be given up

    @property
    def times(self) -> Array:
        return self.burn_in + np.linspace(0, self.T, SEGMENTS + 1)

    def to_json(self) -> str:
        """Without the guide, which results store beside it."""
        fields = vars(self) | {"starts": self.starts.tolist()}
        return json.dumps({name: value for name, value in fields.items() if name != "guide"})

    @classmethod
    def from_json(cls, text: str, guide: Guide | None) -> "Plan":
        fields = json.loads(text)
        fields |= {"starts": np.array(fields["starts"]), "key": tuple(fields["key"])}
        return cls(guide=guide, **fields)


@dataclass(frozen=True, eq=False)
class Share:
    """A round's runs, as a job for the workers."""

    model: Model
    plan: Plan
    numbers: range
    seconds: float  # that it may take; a span, since other machines have other clocks
    resumable: bool = field(default=False, kw_only=True)

    def runs(
        self, numbers: list[int], paused: Snapshot | None, due: Callable[[], bool]
    ) -> Iterator[Row]:
        deadline = own_clock() + self.seconds

        def check(run: Run) -> bool:
            if own_clock() > deadline:
                raise OutOfTime
            if run.work > (self.plan.most_work or math.inf):
                raise SimulationError("the rates kept growing")
            return due()

        for k in numbers:
            stages, paused = Stages(paused, check, self.resumable), None
            yield self.measure(k, stages.advance)

    @property
    def name(self) -> str:
        """Of all that decides its numbers, given the model."""
        own = {k: v for k, v in vars(self).items() if k not in Share.__dataclass_fields__}
        guide = self.plan.guide and self.plan.guide.describe()
        return digest(type(self).__name__, self.plan.to_json(), guide, own)

    def measure(self, k: int, advance: Callable[[Run, int], None]) -> dict[str, Any]:
        plan, system = self.plan, tilted(self.model, self.plan.s, self.plan.guide)
        founder = clones_in(system, plan.starts[[k]])
        run = Run(Weighted(), founder, plan.N_c, plan.times, stream(*plan.key, k))
        per_pause = math.ceil(plan.samples / SEGMENTS)
        pauses = range(SEGMENTS + 2 - math.ceil(plan.samples / per_pause), SEGMENTS + 2)
        offsets, kept = uniform_numbers(stream(*plan.key, k, "samples"), SEGMENTS + 2), []
        for records in sorted({SEGMENTS, *pauses}):
            advance(run, records)
            if records in pauses:
                drawn = draw_clones(run.memory.weight, per_pause, offsets[records])
                kept.append(system.decode(run.population.states[drawn]))
            if records == SEGMENTS:
                run.memory.ancestor[:] = np.arange(plan.N_c)
        families = np.bincount(run.memory.ancestor, run.memory.weight[: plan.N_c] / plan.N_c)
        return {
            "growth": np.diff(run.memory.guided_growth),
            "states": np.concatenate(kept),
            "ancestors": 1 / (families @ families),
            "lockstep": run.results()["lockstep"],
            "jumps": run.jumps,
            "work": run.work,
        }


def run_round(share: Share, pool: Workers | None, ledger: Ledger | None = None) -> dict[str, Array]:
    """What `share.measure` gives, with a row for each run; without a pool, in this thread."""
    ledger = ledger or Ledger()
    if ledger.upcoming is not None:  # this round has ended before, and must end the same way
        share = replace(share, seconds=-1.0 if ledger.upcoming == _LATE else math.inf)
    late = False
    try:
        return _complete(share, pool, ledger)
    except OutOfTime:
        late = True
        raise
    finally:
        ledger.recall(_LATE if late else 0.0)


def _complete(share: Share, pool: Workers | None, ledger: Ledger) -> dict[str, Array]:
    if share.seconds < 0:
        raise OutOfTime
    deadline, plan, numbers = own_clock() + share.seconds, share.plan, np.array(share.numbers)
    system = tilted(share.model, plan.s, plan.guide)
    cost = cost_of(system, plan.starts[:1], plan.N_c, plan.times[-1])
    shelf = ledger.shelf and ledger.shelf_for(share.name)
    job = replace(share, resumable=shelf is not None and cost.seconds > WORTH_PAUSING)
    order, table = Order(job, numbers, cost, shelf), Table([numbers])
    with contextlib.closing(carry_out([order], pool, lambda: own_clock() > deadline)) as outcomes:
        for _, outcome in outcomes:
            for error in outcome.failures.values():
                raise error
            table.fill(0, outcome)
            ledger.credit += outcome.recalled * outcome.seconds / (pool.count if pool else 1)
    if not table.finished.all():
        raise OutOfTime
    return {name: values[0] for name, values in table.columns.items()}
