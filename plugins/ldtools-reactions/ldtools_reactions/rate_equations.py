"""What the rate equations say of a network: where its phases lie, and how slow it is."""

import functools
import threading
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import LSODA

import ldtools as ld
from ldtools import toolkit as tk
from ldtools_reactions.model import Reactions
from ldtools_reactions.propagator import laws, unbiased

_TRIALS, _MOST_PHASES = 16, 6
_FARTHEST = 1e5  # counts from which the equations are started, unless the start has more
_DECADES, _MOST_STEPS = 16, 300  # of time over which they are followed, and steps in each
_MANY = 50  # species; with more, the equations are sparse and take fewer steps
_RUNAWAY = 1e7  # times the counts at the start
_AT_REST = 1e-4  # the net flow into each species, beside the flows in and out
_STILL = 1e-2  # the change of each count in the last decade
_APART = 3.0  # standard deviations of a Poisson count
_STRIDES = 40  # for each species, on the way to a state
_SAMPLES = 16
_LSODA = threading.Lock()  # it solves one problem at a time


@functools.lru_cache(maxsize=64)
def phases(model: Reactions, start: tuple[int, ...]) -> list[np.ndarray]:
    """The emptiest state, one at each stable fixed point, and one between those."""
    origin, rng = np.array(start), np.random.default_rng(0)
    farthest = max(_FARTHEST, 10.0 * origin.max())
    targets = farthest ** rng.random((_TRIALS, len(origin))) - 1
    targets[0], targets[1], targets[2] = 0, origin, farthest
    trials = [towards(model, origin, target, rng) for target in targets]
    points: list[np.ndarray] = []
    for state in trials:
        point, at_rest = relaxed(model, state)
        if at_rest and _is_new(point, points):
            points.append(point)
    points = points[:_MOST_PHASES]
    between = [np.mean(points, axis=0)] if len(points) > 1 else []
    found = [trials[0], *(towards(model, origin, point, rng) for point in points + between)]
    return [x for k, x in enumerate(found) if _is_new(x, [origin, *found[:k]]) or not k]


def _is_new(point: np.ndarray, known: list[np.ndarray]) -> bool:
    return all((abs(point - x) > _APART * np.sqrt((point + x) / 2 + 0.01)).any() for x in known)


@functools.lru_cache(maxsize=64)
def fastest(model: Reactions) -> float:
    """The scale of time: the geometric mean of the rate of all reactions and that of one molecule.

    Among large counts, pilots would be far too dear by the second, and too short by the first.
    """
    x = relaxed(model, model.starts[0])[0]
    for counts in (x, model.starts[0] + 1.0):  # the first may be an absorbing state
        rates = np.nan_to_num(laws(unbiased(model).private(), counts[None])[0, : model.channels])
        each = rates / np.where(model.changes < 0, counts.clip(1), np.inf).min(axis=1)
        if (total := rates.clip(0).sum()) and counts.max() >= _AT_REST:
            return float(np.sqrt(total * (each.max() if each.max() > 0 else total)))
    return 1.0


def relaxed(model: Reactions, state: np.ndarray, factors: Any = 1.0) -> tuple[np.ndarray, bool]:
    """Where the equations lead, with these factors on the rates, and whether they rest there.

    If the counts grow for ever, it gives the state itself. It goes on after they first seem to
    rest, since quick reactions that balance can hide the flow of slow ones.
    """
    system, changes = unbiased(model).private(), sparse.csr_array(model.changes.T.astype(float))
    changes = changes.toarray() if changes.shape[0] < _MANY else changes

    def rates(x: np.ndarray) -> np.ndarray:
        return factors * np.fmax(laws(system, np.fmax(x, 0.0)[None])[0, : model.channels], 0.0)

    x, steps = state.astype(float), _MOST_STEPS * _MANY // max(len(state), _MANY)
    first, limit = 1 / (rates(x + 1).sum() or 1.0), _RUNAWAY * (1 + state.max())
    at_rest = False
    with _LSODA, np.errstate(all="ignore"):
        path = LSODA(lambda _, x: changes @ rates(x), 0, x, first * 10**_DECADES, rtol=1e-6)
        for time in first * 10.0 ** np.arange(_DECADES):
            tk.check_time()
            for _ in range(steps):
                if path.t < time and path.status == "running" and abs(path.y).max() < limit:
                    path.step()
                else:
                    break
            if not abs(path.y).max() < limit:
                return state.astype(float), False
            if path.t < time:  # it oscillates, or rounding allows no longer steps
                return x, at_rest
            before, x = x, path.dense_output()(time).clip(0)
            flows, still = rates(x), abs(x - before) <= _STILL * (1 + before)
            # A species that is dying out never balances its flows, and rests once it has gone.
            gone = (x < _AT_REST) & ((net := changes @ flows) <= 0)
            at_rest = bool((gone | (still & (abs(net) <= _AT_REST * abs(changes) @ flows))).all())
    return (x if at_rest else state.astype(float)), at_rest


def towards(
    model: Reactions, start: np.ndarray, target: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A state near the target that reactions lead to. Each stride repeats one of them."""
    weights = 1 / (target + 1)
    x = best = start
    least = np.inf
    for _ in range(_STRIDES * min(len(start), 10)):
        if (distance := (x - target) ** 2 @ weights) < least:
            best, least = x, distance
        changes = model.changes[open_ := model.jumps_from(x[None]).channel]
        if not (lengths := changes**2 @ weights).any() or (abs(x - target) <= 0.5).all():
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            ideal = np.nan_to_num(changes @ ((target - x) * weights) / lengths)
            possible = np.where(changes < 0, x // -changes, np.inf).min(axis=1)
        repeats = np.clip(ideal.round(), 1, possible)
        gains = repeats * (2 * ideal - repeats) * lengths
        # Where no reaction helps, any may open the way for one that does.
        k = np.argmax(gains) if gains.max() > 0 else rng.choice(np.flatnonzero(lengths))
        x = x + changes[k] * _repeats(model, x, open_[k], int(repeats[k]))
    return best


def _repeats(model: Reactions, x: np.ndarray, channel: int, wanted: int) -> int:
    """Fewer, if the reaction stops on the way."""
    while wanted > 1:
        along = np.unique(np.linspace(1, wanted - 1, _SAMPLES).astype(np.int64))
        try:
            jumps = model.jumps_from(x + np.outer(along, model.changes[channel]))
        except ld.SimulationError:  # a law need not be defined beyond where it stops
            wanted //= 2
            continue
        if (jumps.channel == channel).sum() == len(along):
            break
        wanted //= 2
    return wanted


def relaxation_time(model: Reactions, states: np.ndarray) -> float:
    """The slowest of the rate equations, linearised around these states."""
    system = unbiased(model).private()
    some = states[:: -(-len(states) // _SAMPLES)].astype(float)
    moving = np.flatnonzero(model.changes[model.jumps_from(states).channel].any(axis=0))
    steps = np.eye(states.shape[1])[moving]
    slopes = np.mean([laws(system, x + steps) - laws(system, x[None]) for x in some], axis=0)
    slopes = np.nan_to_num(slopes[:, : model.channels], posinf=0, neginf=0)
    jacobian = slopes @ model.changes[:, moving]
    rates = abs(np.linalg.eigvals(jacobian))
    rates = rates[rates > 1e-9 * rates.max(initial=0)]  # the others belong to conserved sums
    return 1 / rates.min() if len(rates) else 0.0
