"""States of a lattice that lie far from its start, yet are reached by allowed moves.

A phase that no population would find by itself is usually near one of them: the emptiest state,
the fullest, or the one with all particles in a block.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.channels import Channels, channels_of, rewrite, stands
from ldtools.dynamics.compiled.jit import kernel
from ldtools.dynamics.lattice import Lattice

_MOST_VISITS = 2**26  # of channels, for one extreme


def extremes(lattice: Lattice) -> Iterator[Array]:
    """For each site state, direction and origin."""
    channels, n = channels_of(lattice), len(lattice.starts[0])
    origins = 1 if not lattice.periodic else 2 if lattice.homogeneous else 4
    for state, direction, origin in itertools.product(
        range(lattice.n_states), (1, -1), range(origins)
    ):
        rank = np.roll(np.arange(n)[::direction], origin * n // origins)
        yield gathered(channels, lattice.starts[0], state, rank)


def gathered(channels: Channels, start: Array, state: int, rank: Array) -> Array:
    """Put `state` on as many sites as greedy moves can, those of high `rank` first."""
    sites, before, after = (column[: len(channels.a)] for column in channels[:3])
    step = (after == state).astype(int) - (before == state)
    for digit in range(1, sites.shape[1]):
        step[(sites[:, :digit] == sites[:, [digit]]).any(axis=1), digit] = 0  # padding
    worth = (len(rank) + rank)[sites]
    gain = (step * worth).sum(axis=1)
    order = np.lexsort((-(abs(step) * worth).max(axis=1), -gain))
    _climb(channels, order[gain[order] > 0], x := start.copy())
    return x


@kernel
def _climb(channels: Channels, order: Array, x: Array) -> None:
    for _ in range(_MOST_VISITS // (len(order) + 1)):
        moved = False
        for k in order:
            if stands(channels, x, k):
                rewrite(channels, x, k)
                moved = True
        if not moved:
            return
