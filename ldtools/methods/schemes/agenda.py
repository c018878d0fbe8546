"""Whose event comes next: a tournament among the clones' next times."""

from typing import NamedTuple

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import either, inline
from ldtools.dynamics.compiled.lanes import as_float

_NEVER = int(np.float64(np.inf).view(np.int64))


class Agenda(NamedTuple):
    time: Array  # as bits. Node n has the children 2n and 2n + 1; the leaves are the second half
    clone: Array


def empty_agenda(N_c: int) -> Agenda:
    leaves = 1 << (N_c - 1).bit_length()
    return Agenda(np.full(2 * leaves, _NEVER), np.tile(np.arange(leaves), 2))


@inline
def earliest(agenda: Agenda) -> tuple[int, float]:
    """The clone whose event is next, and its time."""
    return agenda.clone[1], as_float(agenda.time[1])


@inline
def scheduled(agenda: Agenda, clone: int) -> float:
    return as_float(agenda.time[len(agenda.time) // 2 + clone])


@inline
def schedule(agenda: Agenda, clone: int, time: float) -> None:
    """Set or move a clone's next event."""
    node, times = np.uintp(len(agenda.time) // 2 + clone), agenda.time
    key = times[node] = np.float64(time).view(np.int64)  # times ≥ 0 sort as their bits do
    while node > 1:
        clone, key = _match(agenda, node, clone, key)
        node >>= np.uintp(1)
        times[node], agenda.clone[node] = key, clone


@inline
def runner_up(agenda: Agenda, winner: int) -> tuple[int, float]:
    """What `earliest` would give without this clone."""
    node, clone, key = np.uintp(len(agenda.time) // 2 + winner), winner, _NEVER
    while node > 1:
        clone, key = _match(agenda, node, clone, key)
        node >>= np.uintp(1)
    return clone, as_float(key)


@inline
def _match(agenda: Agenda, node: int, clone: int, key: int) -> tuple[int, int]:
    """Against the node's sibling. The lower number wins a tie."""
    rival = node ^ np.uintp(1)
    loses = agenda.time[rival] - np.intp(node & np.uintp(1)) < key
    return either(loses, agenda.clone[rival], clone), either(loses, agenda.time[rival], key)
