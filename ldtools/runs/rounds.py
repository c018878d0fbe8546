"""A round: independent guided populations, each continued from a state of its own."""

import json
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import own_clock
from ldtools.dynamics.compiled.random import stream, uniform_numbers
from ldtools.dynamics.compiled.systems import tilted
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.model import Model
from ldtools.errors import SimulationError
from ldtools.methods.run import Run
from ldtools.methods.schemes.weighted import Weighted
from ldtools.runs.execution import Workers

SEGMENTS = 16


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
    """Some of a round's runs, as one task."""

    model: Model
    plan: Plan
    runs: range
    seconds: float  # that it may take; a span, since other machines have other clocks

    def __call__(self, stop: threading.Event | None = None) -> list[dict[str, Any]]:
        deadline = own_clock() + self.seconds

        def advance(run: Run, records: int) -> None:
            for _ in run.pieces(records):
                if own_clock() > deadline or (stop and stop.is_set()):
                    raise OutOfTime
                if run.work > (self.plan.most_work or math.inf):
                    raise SimulationError("the rates kept growing")

        return [self.measure(k, advance) for k in self.runs]

    def measure(self, k: int, advance: Callable[[Run, int], None]) -> dict[str, Any]:
        plan, system = self.plan, tilted(self.model, self.plan.s, self.plan.guide)
        run = Run(Weighted(), system, plan.starts[[k]], plan.N_c, plan.times, stream(*plan.key, k))
        per_pause = math.ceil(plan.samples / SEGMENTS)
        pauses = range(SEGMENTS + 2 - math.ceil(plan.samples / per_pause), SEGMENTS + 2)
        offsets, kept = uniform_numbers(stream(*plan.key, k, "samples"), SEGMENTS + 2), []
        for records in sorted({SEGMENTS, *pauses}):
            advance(run, records)
            if records in pauses:
                marks = (np.arange(per_pause) + offsets[records]) * plan.N_c / per_pause
                drawn = np.searchsorted(np.cumsum(run.memory.weight), marks).clip(max=plan.N_c - 1)
                kept.append(system.decode(run.population.states[drawn]))
            if records == SEGMENTS:
                run.memory.ancestor[:] = np.arange(plan.N_c)
        families = np.bincount(run.memory.ancestor, run.memory.weight / plan.N_c)
        return {
            "growth": np.diff(run.memory.guided_growth),
            "states": np.concatenate(kept),
            "ancestors": 1 / (families @ families),
            "lockstep": run.results()["lockstep"],
            "jumps": run.jumps,
            "work": run.work,
        }


def run_round(share: Share, pool: Workers | None) -> dict[str, Array]:
    """What `share.measure` gives, with a row for each run; without a pool, in this thread."""
    if pool is None:
        rows = share()
    else:
        deadline, done = own_clock() + share.seconds, {}
        for part, found in pool.run(_parts(share, pool.count), lambda: own_clock() > deadline):
            done[part.runs.start] = found
        rows = [row for first in sorted(done) for row in done[first]]
        if len(rows) < len(share.runs):
            raise OutOfTime
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _parts(share: Share, n_workers: int) -> Iterator[Share]:
    length = math.ceil(len(share.runs) / (4 * n_workers))
    for first in range(0, len(share.runs), length):
        yield replace(share, runs=share.runs[first : first + length])
