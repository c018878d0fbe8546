"""The pursuit of ψ at one s: choose the phase, improve the guide, then measure."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.compiled.jit import own_clock
from ldtools.dynamics.compiled.systems import Overflow
from ldtools.dynamics.guide import Guide, Window
from ldtools.errors import SimulationError
from ldtools.methods.guides.ladder import ladder, table_over_states
from ldtools.policy.bench import FEWEST_CLONES, RUNS, Bench
from ldtools.policy.phases import Start, starts
from ldtools.policy.reading import FEWEST_ANCESTORS, Reading
from ldtools.policy.training import train, training_work
from ldtools.runs.rounds import OutOfTime

AIM = 0.75  # of the target, so that a round seldom misses it and stopping selects nothing
_MOST_GROWTH = 12.0  # of the effort, from one round to the next
_LOG_Z_VARIANCE = 0.3  # in a run; this keeps the population bias near the statistical error
MOST_CODES = 2**25  # in a population
_FIRST_LENGTH = 32  # in units of `Bench.pace`
_SECONDS_PER_WORK = 5e-8
# Narrow guides give weights with heavy tails, so this much work is always spent to widen them.
_NARROW, _TRIFLE = 5, 1e7
_FAILED_LEARNING = (SimulationError, Overflow, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Target:
    rtol: float
    atol: float

    def at(self, psi: float) -> float:
        return max(self.rtol * abs(psi), self.atol)


@dataclass(eq=False)
class Phase:
    """What has been found from one start."""

    start: Start
    rungs: Iterator[tuple[Window, ...]]
    reading: Reading
    note: str = ""  # why it runs unguided
    noise: float = 0.0  # σ² of the round before, if that had the same guide
    smaller: Reading | None = None  # the same round with fewer clones
    planned: bool = False  # whether the round was sized, beforehand, to meet the target
    failures: int = 0  # of wider guides to pay
    pilot: Reading = field(init=False)

    def __post_init__(self) -> None:
        self.pilot = self.reading

    def restart(self, reading: Reading) -> None:
        self.reading, self.noise, self.smaller, self.planned = reading, 0.0, None, False

    @property
    def error(self) -> float:
        """A round that has missed a rare event looks too quiet, so the one before has a say."""
        own = self.reading.noise
        return self.reading.error_given(max(own, (own + self.noise) / 2))

    @property
    def depends_on_N_c(self) -> bool:
        small, full = self.smaller, self.reading
        return small is not None and (full.exceeds(small) or small.exceeds(full))

    @property
    def sound(self) -> bool:
        crowded = self.reading.ancestors >= FEWEST_ANCESTORS
        return self.reading.settled and crowded and not self.depends_on_N_c


class Search:
    """`pursue` may be called again, to go on from where it stopped."""

    leader: Phase

    def __init__(self, bench: Bench, target: Target, guide: Guide | bool | None = True) -> None:
        if not isinstance(guide, Guide | bool | None):
            raise TypeError(
                f"guide must be True, False or a Guide to start from, not {guide!r:.60}"
            )
        self.bench, self.target, self._guided = bench, target, guide is not False
        self._warm = guide if isinstance(guide, Guide) else None
        self.phases: list[Phase] = []
        self.unvisited: list[Start] | None = None
        self.done = False

    def pursue(self, seconds: float) -> None:
        self.bench.deadline = own_clock() + seconds
        with contextlib.suppress(OutOfTime):
            self.survey()
            while (phase := self._unfinished(self.leader)) is not None:
                if not (self._worth_widening(phase) and self.widen(phase)):
                    self._measure(phase)
                if self._highest().reading.exceeds(self.leader.reading):
                    self.leader = self._highest()
            self.done = True

    def survey(self) -> None:
        """A short run with a narrow guide from each start."""
        if self.unvisited is None:
            self.unvisited = starts(self.bench)
        while self.unvisited:
            self.phases.append(self._pilot(self.unvisited[0]))
            self.leader = self._highest()
            del self.unvisited[0]
            if not self.unvisited and self.leader.reading.plan.guide is not None:
                self._try_unguided(self.leader)

    def _highest(self) -> Phase:
        return max(self.phases, key=lambda phase: phase.reading.psi - 2 * phase.reading.downside)

    def _finished(self, phase: Phase) -> bool:
        return phase.planned and phase.sound and phase.error <= self.target.at(phase.reading.psi)

    def _unfinished(self, leader: Phase) -> Phase | None:
        """The leader, or a different phase that a better measurement might yet put above it."""
        for phase in self.phases:
            if not self._finished(phase) and phase.error > leader.error and rivals(phase, leader):
                return phase
        return None if self._finished(leader) else leader

    def _pilot(self, start: Start) -> Phase:
        bench, states, note = self.bench, start.state[None], ""
        rungs, guide = ladder(bench.model) if self._guided else iter(()), None
        try:
            if not self._guided:
                note = "none was wanted"
            elif isinstance(bench.model, Chain):
                guide, typical = table_over_states(bench.model, bench.s, start.state)
                states = typical[None]
            elif (windows := next(rungs, None)) is not None:
                guide, states = train(bench, self._warm, windows, states)
            else:
                note = "the model offers nothing to fit"
        except _FAILED_LEARNING as error:
            note = f"learning failed ({error})"
        return Phase(start, rungs, self._first_round(guide, states), note)

    def _first_round(self, guide: Guide | None, states: Array, T: float = 0.0) -> Reading:
        T = max(T, _FIRST_LENGTH * self.bench.pace(guide, states))
        starts = np.resize(states, (RUNS, states.shape[1]))
        burn_in = T / 2 if len(states) < RUNS else T / 4
        return self.bench.read(self.bench.plan(guide, starts, FEWEST_CLONES, T, burn_in=burn_in))

    def _effort_needed(self, phase: Phase) -> float:
        reading = phase.reading
        error = max(AIM * self.target.at(reading.psi), 2 * reading.rounding, 1e-300)
        noise = max(reading.noise, (reading.noise + phase.noise) / 2)
        return max(noise / error / error, 3 * reading.surprise / error) / RUNS

    def _try_unguided(self, phase: Phase) -> None:
        guided = phase.reading
        if guided.noise > 10 * guided.surprise / (RUNS * guided.effort):
            plain = self._first_round(None, guided.ends)
            if plain.cost <= guided.cost and not guided.exceeds(plain):
                phase.restart(plain)
                phase.note = "the one learned did not help"

    def widening_work(self, phase: Phase) -> float:
        guide = phase.reading.plan.guide
        return training_work(self.bench, 3 * len(guide.weights) if guide else 1)

    def _worth_widening(self, phase: Phase) -> bool:
        old, learning = phase.reading, self.widening_work(phase)
        if learning * _SECONDS_PER_WORK > self.bench.seconds_left / 3:
            return False
        rounds = max(self._effort_needed(phase) / old.effort, 1 if phase.sound else 4)
        biased = old.ancestors < 4 * FEWEST_ANCESTORS or old.bias > old.error / 2
        narrow = learning < _TRIFLE and (old.plan.guide.range if old.plan.guide else 0) < _NARROW
        return biased or narrow or old.work * (rounds - 2) > 1.5 * learning

    def widen(self, phase: Phase) -> bool:
        """Try the next rung of guides, if there is one, and keep it if it pays."""
        old = phase.reading
        if phase.failures >= 2 or (windows := next(phase.rungs, None)) is None:
            return False
        try:
            guide, states = train(self.bench, old.plan.guide, windows, old.ends)
            new = self._first_round(guide, states, phase.pilot.plan.T)
        except _FAILED_LEARNING:
            phase.failures = 2
            return False
        phase.failures += new.cost > old.cost / 1.3
        if new.exceeds(old) or (new.cost < 1.25 * old.cost and not old.exceeds(new)):
            phase.restart(new)
        return True

    def _measure(self, phase: Phase) -> None:
        bench, old = self.bench, phase.reading
        T, N_c = old.plan.T, old.plan.N_c
        T *= 1 if old.settled else 3
        N_c *= 4 if phase.depends_on_N_c or old.ancestors < FEWEST_ANCESTORS else 1
        needed = max(self._effort_needed(phase), T * N_c)
        rounds = math.ceil(math.log(max(needed / old.effort, 2), _MOST_GROWTH))
        effort = old.effort * (needed / old.effort) ** (1 / rounds)
        affordable = old.effort * bench.seconds_left / (1.6 * old.seconds)
        if affordable < min(effort, 1.3 * old.effort):
            raise OutOfTime
        last = rounds == 1 or affordable < 3 * effort
        effort = min(needed, affordable) if last else max(effort, T * N_c)
        balanced = math.sqrt(effort * old.noise / _LOG_Z_VARIANCE)
        most = max(FEWEST_CLONES, min(effort / T, MOST_CODES / bench.system.places))
        N_c = FEWEST_CLONES * round(min(max(balanced, N_c), most) / FEWEST_CLONES)
        new = bench.read(bench.plan(old.plan.guide, old.ends, N_c, effort / N_c))
        phase.restart(new)
        phase.noise = old.noise
        if last:
            plan = bench.plan(old.plan.guide, old.ends, N_c // 4, new.plan.T)
            phase.smaller, phase.planned = bench.read(plan), True


def rivals(phase: Phase, leader: Phase) -> bool:
    """Whether `phase` looks unlike the leader, and is not clearly below it."""
    (mean, spread), (its_mean, its_spread) = phase.reading.activity, leader.reading.activity
    different = abs(mean - its_mean) > 1.5 * math.hypot(min(spread, its_spread), its_spread)
    return different and not leader.reading.exceeds(phase.reading, slack=2 * phase.reading.bias)
