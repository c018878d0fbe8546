"""A batch of realizations at one point of a grid: plain data that any worker can run."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.random import stream
from ldtools.dynamics.compiled.systems import tilted
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.model import Model
from ldtools.errors import SimulationError
from ldtools.methods.run import Run
from ldtools.methods.schemes.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Batch:
    model: Model
    scheme: Scheme
    guide: Guide | None
    times: Array
    seed: int
    point: dict[str, Any]  # L (if the model has one), s and N_c
    realizations: tuple[int, ...]

    def __call__(self, stop: threading.Event | None = None) -> dict[str, Array]:
        """Each result of the scheme, with a row for each realization."""
        system = tilted(self.model, self.point["s"], self.guide)
        rows = []
        for realization in self.realizations:
            key = (self.seed, self.point.get("L"), self.point["s"], self.point["N_c"], realization)
            start, N_c = self.model.starts[:1], self.point["N_c"]
            try:
                run = Run(self.scheme, system, start, N_c, self.times, stream(*key))
                for _ in run.pieces():
                    if stop and stop.is_set():
                        return {}
            except Exception as error:
                where = ", ".join(f"{name}={value}" for name, value in self.point.items())
                cause = error if isinstance(error, SimulationError) else repr(error)
                raise SimulationError(f"at {where}, realization {realization}: {cause}") from error
            rows.append(run.results())
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
