"""Symmetries of a lattice that its biased ensemble shares, though one population may break them."""

from typing import NamedTuple

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.channels import Channels, channels_of
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.methods.extremes import gathered


class Symmetry(NamedTuple):
    shape: tuple[int, ...] = ()  # of the torus, if all its translations are symmetries
    flip: bool = False  # 0 ↔ 1

    def scramble(self, states: Array, rng: np.random.Generator) -> Array:
        """Each state under a random element of the group."""
        if self.shape:
            sites = np.indices(self.shape).reshape(len(self.shape), 1, -1)
            shifts = rng.integers(self.shape, size=(len(states), len(self.shape))).T[..., None]
            moved = np.ravel_multi_index(tuple(sites + shifts), self.shape, mode="wrap")
            states = np.take_along_axis(states, moved, axis=1)
        return (
            states ^ rng.integers(2, size=(len(states), 1), dtype=np.int8) if self.flip else states
        )


def symmetry_of(model: Model) -> Symmetry:
    """A symmetry of the rules counts once every start is seen to reach a state and its image."""
    if not isinstance(model, Lattice):
        return Symmetry()
    channels = channels_of(model)
    shifts, flips = zip(*(_from_start(model, channels, x) for x in model.starts), strict=True)
    flip = all(flips) and _described(channels, 0) == _described(channels, 1)
    return Symmetry(model.shape if all(shifts) else (), flip)


def _from_start(model: Lattice, channels: Channels, start: Array) -> tuple[bool, bool]:
    """Whether the states that it reaches are closed under translations, and under 0 ↔ 1."""
    ascending = np.arange(len(start)).reshape(model.shape)

    def extreme(state: int, rank: Array) -> Array:
        return gathered(channels, start, state, rank.ravel()).reshape(model.shape)

    ways = [
        (state, rank) for state in range(model.n_states) for rank in (ascending, np.flip(ascending))
    ]
    translations = model.homogeneous and all(
        any(
            np.array_equal(
                np.roll(extreme(state, rank), 1, axis), extreme(state, np.roll(rank, 1, axis))
            )
            for state, rank in ways
        )
        for axis in range(len(model.shape))
    )
    flip = model.n_states == 2 and np.array_equal(1 - extreme(0, ascending), extreme(1, ascending))
    return translations, flip


def _described(channels: Channels, flip: int) -> list[tuple[object, ...]]:
    a = np.pad(channels.a, (0, len(channels.value) - len(channels.a)))
    columns = (channels.sites, channels.before ^ flip, channels.after ^ flip, channels.value, a)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return sorted((sorted(set(zip(*row[:3], strict=True))), *row[3:]) for row in rows)
