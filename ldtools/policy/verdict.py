"""Whether a search's answer can be relied on, and if not, why, in plain words."""

from itertools import pairwise

from ldtools.dynamics.chain import Chain
from ldtools.policy.reading import FEWEST_ANCESTORS, Reading
from ldtools.policy.search import Phase, Search

MORE_TIME = "allow more time with max_seconds"


def doubts(search: Search) -> list[str]:
    if not search.phases:
        return [f"time ran out before a first measurement: {MORE_TIME}"]
    best, found = search.leader, []
    reading = best.reading
    if not reading.settled:
        found.append(
            f"the value still drifts with time, in runs of length {reading.plan.T:.3g}: "
            f"{MORE_TIME}, or give an initial state nearer to the biased ones"
        )
    if best.depends_on_N_c:
        found.append(
            f"the value still depends on the number of clones, at N_c={reading.plan.N_c}: "
            f"{MORE_TIME}, or take a smaller system"
        )
    if reading.ancestors < FEWEST_ANCESTORS:
        found.append(
            f"the population descends from too few ancestors ({reading.ancestors:.1f}): "
            f"{MORE_TIME}, or take a smaller system or |s|"
        )
    if search.unvisited:
        found.append(f"time ran out before every start was tried: {MORE_TIME}")
    return found + _disagreement(search)


def _disagreement(search: Search) -> list[str]:
    """Lower phases are expected near a transition. But a summit reached once may not be the top."""
    phases, best = search.phases, search.leader
    if higher := [p for p in phases if p.reading.exceeds(best.reading)]:
        return [
            f"different starts disagree: a short run gave {higher[0].reading.psi:.6g}, above the "
            f"long one; {MORE_TIME}"
        ]
    if isinstance(search.bench.model, Chain) and all(p.pilot.plan.guide for p in phases):
        return []  # these guides were solved over every state within reach, so none is untried
    lower = [phase for phase in phases if _stuck_below(phase.reading, best)]
    agreeing = [phase.start for phase in phases if phase not in lower]
    votes = sum(start.votes for start in agreeing)
    if _n_levels(lower) < 2:  # in a rugged landscape, annealing stays where it began
        votes += sum(start.annealed for start in agreeing)
    if not lower or votes >= 2:
        return []
    values = ", ".join(f"{phase.reading.psi:.4g}" for phase in lower[:4])
    return [
        f"different starts disagree: one gives {best.reading.psi:.6g} and others stay at {values}, "
        "so a start that was not tried may give more; list more states in initial, since the "
        "highest value is believed once two different starts have led to it"
    ]


def _stuck_below(reading: Reading, best: Phase) -> bool:
    """By more than the faults of a short run with a narrow guide explain."""
    slack = 2 * reading.bias + abs(best.reading.psi - best.pilot.psi) + 1e-3 * abs(reading.psi)
    return best.reading.exceeds(reading, slack)


def _n_levels(phases: list[Phase]) -> int:
    ordered = sorted((phase.reading for phase in phases), key=lambda reading: reading.psi)
    steps = (high.exceeds(low) for low, high in pairwise(ordered))
    return bool(ordered) + sum(steps)
