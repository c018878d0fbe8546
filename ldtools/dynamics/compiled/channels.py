"""A Lattice without tables: each rule at each position is a channel."""

from typing import NamedTuple

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import inline
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.rules import Placed


class Channels(NamedTuple):
    """The terms of b follow the channels, in every column but `a`."""

    sites: Array  # (channel, digit), padded by repeating digits
    before: Array
    after: Array
    value: Array
    a: Array


def channels_of(lattice: Lattice) -> Channels:
    width = max(len(placed.before) for placed in lattice.moves + lattice.terms)

    def columns(placed: Placed) -> tuple[Array, ...]:
        # Changed digits first, so that sorting brings rules that make the same change together.
        order = np.resize(np.argsort(np.equal(placed.before, placed.after), kind="stable"), width)
        n, states = len(placed.value), np.array([placed.before, placed.after], np.int8)
        before, after = np.tile(states[:, None, order], (1, n, 1))
        return placed.sites[:, order], before, after, placed.value, np.full(n, placed.a)

    parts = zip(*map(columns, lattice.moves + lattice.terms), strict=True)
    sites, before, after, value, a = (np.concatenate(part) for part in parts)
    n = sum(len(move.value) for move in lattice.moves)
    order = np.arange(len(value))
    order[:n] = np.lexsort((a[:n], after[:n, 0], sites[:n, 0]))
    return Channels(sites[order], before[order], after[order], value[order], a[order[:n]])


@inline
def stands(channels: Channels, x: Array, k: int) -> bool:
    found = True
    for digit in range(channels.sites.shape[1]):
        found &= x[channels.sites[k, digit]] == channels.before[k, digit]
    return found


@inline
def rewrite(channels: Channels, x: Array, k: int) -> None:
    for digit in range(channels.sites.shape[1]):
        x[channels.sites[k, digit]] = channels.after[k, digit]
