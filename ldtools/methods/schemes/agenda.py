"""Whose event comes next: a tournament among the clones' next times."""

from typing import NamedTuple

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import inline


class Agenda(NamedTuple):
    time: Array  # node n has the children 2n and 2n + 1; the leaves are the second half
    clone: Array


def empty_agenda(N_c: int) -> Agenda:
    leaves = 1 << (N_c - 1).bit_length()
    return Agenda(np.full(2 * leaves, np.inf), np.tile(np.arange(leaves), 2))


@inline
def earliest(agenda: Agenda) -> tuple[int, float]:
    """The clone whose event is next, and its time."""
    return agenda.clone[1], agenda.time[1]


@inline
def scheduled(agenda: Agenda, clone: int) -> float:
    return agenda.time[len(agenda.time) // 2 + clone]


@inline
def schedule(agenda: Agenda, clone: int, time: float) -> None:
    """Set or move a clone's next event."""
    node = len(agenda.time) // 2 + clone
    agenda.time[np.uintp(node)] = time
    while node > 1:
        # Arithmetic in place of an `if`, which would be mispredicted at every other level.
        rival_time, rival = agenda.time[np.uintp(node ^ 1)], agenda.clone[np.uintp(node ^ 1)]
        clone += (rival - clone) & np.float64(rival_time - time).view(np.int64) >> 63
        time = min(time, rival_time)
        node >>= 1
        agenda.time[np.uintp(node)], agenda.clone[np.uintp(node)] = time, clone
