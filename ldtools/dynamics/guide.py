"""A guide g(C) > 0, as data. Rates times g(C′)/g(C) give the same ψ, with less noise."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldtools import checks
from ldtools.checks import Array
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.dynamics.process import Process
from ldtools.dynamics.rules import Offsets
from ldtools.errors import InputError


class Window(NamedTuple):
    """Sites that are read together, at every position of a lattice."""

    offsets: Offsets
    local: bool = False  # whether each position has weights of its own

    @property
    def extent(self) -> tuple[int, int]:
        rows, columns = zip(*self.offsets, strict=True)
        return max(rows) + 1, max(columns) + 1

    def n_weights(self, lattice: Lattice) -> int:
        rows, columns = lattice.grid.room(self.extent)
        return lattice.n_states ** len(self.offsets) * (rows * columns if self.local else 1)


@dataclass(frozen=True, eq=False, repr=False)
class Guide:
    """log g as a sum of `weights`; `ld.learn_guide` finds them.

    A `Chain` has a weight for each state and a `Process` one for each feature. A `Lattice` has
    one for each content of each of its `windows`.
    """

    weights: Array
    windows: tuple[Window, ...] = ()
    counts: tuple[int, ...] = ()  # of the weights of each window

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", checks.array("weights", self.weights).ravel())

    def with_weights(self, weights: Array) -> "Guide":
        return Guide(weights, self.windows, self.counts)

    def by_window(self) -> dict[Window, Array]:
        return dict(zip(self.windows, np.split(self.weights, np.cumsum(self.counts)), strict=False))

    def check_fits(self, model: Model) -> None:
        if isinstance(model, Lattice) and not all(model.grid.fits(w.extent) for w in self.windows):
            raise InputError(f"{self} has windows larger than the lattice of shape {model.shape}")
        needed = n_weights(model, self.windows)
        if needed != len(self.weights) or (self.windows and not isinstance(model, Lattice)):
            raise InputError(
                f"{self} was made for another model, and this one takes {needed} weights: "
                "adapt it with ld.learn_guide(model, s, start=guide)"
            )

    def describe(self) -> dict[str, Any]:
        windows = [[*window, n] for window, n in zip(self.windows, self.counts, strict=True)]
        return {"weights": self.weights.tolist(), "windows": windows}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Guide":
        windows = tuple(
            Window(tuple((row, column) for row, column in offsets), local)
            for offsets, local, _ in description["windows"]
        )
        return cls(description["weights"], windows, tuple(n for *_, n in description["windows"]))

    @classmethod
    def from_result(cls, result: Any) -> "Guide":
        """The guide of a guided `simulate`, or of `estimate` or `biased` at one s."""
        stored = (
            result["guide"].values if "guide" in result else np.array(result.attrs.get("guide"))
        )
        if stored.size != 1:
            raise InputError("this result holds several guides: select one, as in ds.sel(s=0.1)")
        if not stored.item():
            raise InputError("this result was computed without a guide")
        return cls.from_description(json.loads(stored.item()))

    @property
    def range(self) -> int:
        """The number of sites in the largest window."""
        return max((len(window.offsets) for window in self.windows), default=0)

    def __repr__(self) -> str:
        windows = f" on windows of up to {self.range} sites" if self.windows else ""
        return f"Guide({len(self.weights)} weights{windows})"


def n_weights(model: Model, windows: tuple[Window, ...] = ()) -> int:
    if isinstance(model, Lattice):
        return sum(window.n_weights(model) for window in windows)
    if isinstance(model, Chain):
        return model.network.size
    assert isinstance(model, Process)
    return model.n_features
