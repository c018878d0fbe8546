"""A lower bound on ψ from a subset of states.

Histories that stay inside a subset are some of all histories. So the top eigenvalue of the tilted
generator on it, with the full escape rates on the diagonal, is at most ψ. The subset is grown
where its own biased ensemble spends most time, and translations of a state count as one.
"""

import copy
import itertools
from typing import Self

import numpy as np

from ldtools.checks import Array
from ldtools.clock import check_time
from ldtools.core.model import Model
from ldtools.core.network import Network, tilt
from ldtools.core.spectral.spectrum import Spectrum
from ldtools.errors import Unsupported

_MOST_LAYERS = 400  # in one growth: each costs Python's overhead, however few states it adds
_LOOPS = 8  # of the likeliest first jumps; a chain has two ends, and each a few channels
_OVERHEAD = 200  # of looking a state up, in sites written
_WORK_PER_STATE, _LEAST_PAID_FOR = 5e4, 312  # a second for 2500 states; the first loops are dear
_BATCHES = 4  # in a doubling, so that growth can go deep as well as wide


class Subset:
    """`bound` is the eigenvalue, and `bulk` its biased ensemble over `states`."""

    def __init__(self, model: Model, s: float, start: Array) -> None:
        if model.time_step:
            raise Unsupported("subsets of states give a bound only in continuous time")
        self.model, self.s = model, s
        self.work = 0  # sites written, as a reproducible measure of cost
        self._number = dict.fromkeys(model.labels(start[None]), 0)  # of every state seen
        self._seen = start[None].copy()
        self._inside = np.empty(0, int)
        self._diagonal = np.empty(0)  # of those inside, in their order
        self._source, self._target, self._rate = np.empty(0, int), np.empty(0, int), np.empty(0)
        self._visits: Array = np.ones(1)  # a guess of each seen state's weight; −1 once inside
        self._take(np.array([0]))
        self.bounds, self.bulk = [float(self._diagonal[0])], np.ones(1)
        if self.closed:  # its jumps, if any, lead to its own translations
            self._solve()

    @property
    def bound(self) -> float:
        return max(self.bounds)

    @property
    def states(self) -> Array:
        return self._seen[self._inside]

    @property
    def size(self) -> int:
        return len(self._inside)

    @property
    def closed(self) -> bool:
        """Whether no jump leaves it, so that `bound` is the ψ of its start."""
        return self.size == len(self._number)

    def holds(self, state: Array) -> bool:
        number = self._number.get(self.model.labels(state[None])[0])
        return number is not None and self._visits[number] < 0

    @property
    def gain(self) -> float:
        """Of the bound, in the better of the last two doublings."""
        return float(np.diff(self.bounds[-3:]).max(initial=0.0))

    @property
    def converged(self) -> bool:
        """Beyond the precision that sampling can reach."""
        return self.gain <= 1e-9 * abs(self.bound)

    @staticmethod
    def affordable_work(size: int) -> float:
        return _WORK_PER_STATE * max(size, _LEAST_PAID_FOR)

    def share_of(self, states: Array) -> float:
        return float(np.mean([self.holds(state) for state in states]))

    def grown(self, most_work: float) -> Self:
        """A copy of about twice the size."""
        new = copy.copy(self)
        new._number, new.bounds = dict(self._number), list(self.bounds)
        new._grow(most_work)
        return new

    def _grow(self, most_work: float) -> None:
        if len(self.bounds) == 1:
            self._take_lowest_excitations(most_work)
            self._take_loops(most_work)
        wanted = 2 * self.size + 8
        batch = -(-(wanted - self.size) // _BATCHES)
        for _ in range(_MOST_LAYERS):
            if self.closed or self.size >= wanted or self.work > most_work:
                break
            n = min(batch, len(self._number) - self.size)
            self._take(np.argpartition(-self._visits, n - 1)[:n])
        self._solve()

    def _take_lowest_excitations(self, most_work: float) -> None:
        """All states as quiet as the start's quietest neighbour.

        Where jumps cannot be undone, the way back to the start is a long loop through these, and
        no eigenvector shows its weight until the loop is whole.
        """
        level, first = None, 0
        for _ in range(_MOST_LAYERS):
            parents = (self._source >= first) & (self._visits[self._target] >= 0)
            if level is not None:
                parents &= self._diagonal[self._source] >= level - 1e-9 * abs(level)
            chosen, first = np.unique(self._target[parents]), self.size
            if not len(chosen) or self.work * (1 + len(chosen) / self.size) > most_work / 2:
                return
            self._take(chosen)
            level = self._diagonal[first:].max() if level is None else level

    def _take_loops(self, most_work: float) -> None:
        """Paths of likeliest jumps that leave the start and come back, as by crossing a chain."""
        own = np.flatnonzero(self._source == 0)
        states = self._seen[self._target[own[np.argsort(-self._rate[own])[:_LOOPS]]]]
        paths = [[label] for label in self.model.labels(states)]
        home, closed = self.model.labels(self._seen[:1])[0], []
        for _ in range(_MOST_LAYERS):
            if not paths or self.work > most_work / 2:
                break
            source, channel, rate, a, _ = self.model.jumps_from(states)
            order = np.lexsort((-rate * tilt(a, self.s), source))
            moving, first = np.unique(source[order], return_index=True)
            states = self.model.after(states[moving], channel[order[first]])
            steps = list(zip((paths[k] for k in moving), self.model.labels(states), strict=True))
            closed += [path for path, label in steps if label == home]
            onward = [label != home and label not in path for path, label in steps]
            paths = [[*path, label] for path, label in itertools.compress(steps, onward)]
            states = states[onward]
            self.work += states.size
        for label in itertools.chain(*closed):
            if self.work >= most_work:  # the next state is seen only once this one is inside
                break
            if self._visits[number := self._number[label]] >= 0:
                self._take(np.array([number]))

    def _take(self, chosen: Array) -> None:
        """Move these states inside, and pass their weight on to their neighbours."""
        check_time()
        states, known = self._seen[chosen], len(self._number)
        jumps = self.model.jumps_from(states)
        reached, number = self.model.after(states[jumps.source], jumps.channel), self._number
        target = np.array(
            [number.setdefault(x, len(number)) for x in self.model.labels(reached)], int
        )
        distinct, first = np.unique(target, return_index=True)
        self._seen = np.concatenate([self._seen, reached[first[distinct >= known]]])
        rate = jumps.rate * tilt(jumps.a, self.s)
        escape, tilted = (np.bincount(jumps.source, r, len(chosen)) for r in (jumps.rate, rate))
        self._source = np.concatenate([self._source, self.size + jumps.source])
        self._target = np.concatenate([self._target, target])
        self._rate = np.concatenate([self._rate, rate])
        self._inside = np.concatenate([self._inside, chosen])
        self._diagonal = np.concatenate([self._diagonal, -escape - self.s * jumps.b])
        flow = self._visits[chosen][jumps.source] * rate / np.maximum(escape, tilted)[jumps.source]
        self._visits = np.bincount(target, flow, len(number)) + np.pad(
            self._visits, (0, len(number) - known)
        )
        self._visits[self._inside] = -1.0
        self.work += len(reached) * (reached.shape[1] + _OVERHEAD)

    def _solve(self) -> None:
        place = np.full(len(self._number), -1, np.int32)
        place[self._inside] = np.arange(self.size)
        kept = place[self._target] >= 0
        source, rate = self._source[kept], self._rate[kept]
        first = np.searchsorted(source, np.arange(self.size + 1))
        # Already tilted: at s=1, with no a, this b makes up the diagonal.
        b = -self._diagonal - np.bincount(source, rate, self.size)
        spectrum = Spectrum(Network(first, place[self._target[kept]], rate, 0 * rate, b), 1.0)
        self.bounds.append(float(spectrum.best.doob.local_energy.min()))  # Collatz and Wielandt
        self.bulk = spectrum.bulk
        tilted = np.bincount(self._source, self._rate, self.size)
        flow = (self.bulk + 1e-30)[self._source] * self._rate / tilted[self._source]
        self._visits = np.where(place < 0, np.bincount(self._target, flow, len(place)), -1.0)
