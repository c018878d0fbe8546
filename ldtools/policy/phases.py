"""Starts from which to look for the phase with the highest ψ. A stuck population reads too low."""

from dataclasses import dataclass

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.population import escape_and_excess
from ldtools.dynamics.lattice import Lattice
from ldtools.errors import InputError, SimulationError
from ldtools.methods.extremes import extremes
from ldtools.policy.bench import FEWEST_CLONES, Bench


@dataclass
class Start:
    state: Array
    votes: int = 0  # independent ways in which it was found, annealing apart
    annealed: int = 0


def starts(bench: Bench) -> list[Start]:
    """The model's own first. States that look the same to the rates count as one."""
    model = bench.model
    direct = [*model.starts, *(extremes(model) if isinstance(model, Lattice) else ())]
    states = np.array([*direct, *_annealed(bench)])
    escape = escape_and_excess(bench.plain, states)[0]
    excess = escape_and_excess(bench.system, states)[1]
    found: dict[tuple[str, ...], Start] = {}
    for k, (state, *look) in enumerate(zip(states, escape, excess, strict=True)):
        contents = np.sort(state) if isinstance(model, Lattice) else state
        label = (*(f"{value:.10g}" for value in look), contents.tobytes().hex())
        start = found.setdefault(label, Start(state))
        start.votes += k < len(direct)
        start.annealed += k >= len(direct)
    return list(found.values())


def _annealed(bench: Bench) -> list[Array]:
    """Where a short run ends on either side of s."""
    found = []
    for s in {-bench.s, 3 * bench.s} - {0.0}:
        try:
            side = Bench(bench.model, s, (), None)
            T = 64 * side.pace(None, bench.model.starts[:1])
            plan = bench.plan(None, bench.model.starts[:1], FEWEST_CLONES, T, s=s, most_work=2**21)
            found.append(bench.run(plan)["states"][0, -1])
        except (InputError, SimulationError):
            continue  # ψ need not exist at that other s; this only looks for a start
    return found
