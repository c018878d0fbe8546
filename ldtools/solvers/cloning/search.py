"""The search for ψ at one s, as the manual's page "The search" states it.

A population in the wrong phase reads too low, with a small error bar. So the search

1. proposes many starts,
2. gives each a guide and a short round, which makes it a *candidate*,
3. races the candidates, until no *rival* may overtake the *leader*,
4. and measures the leader afresh, in a round that it checks.

A `Search` never changes. Each step gives a new one, so a step that runs out of time costs nothing.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from ldtools.core.guides.family import family_of
from ldtools.core.guides.guide import Guide
from ldtools.core.quiet_states import beyond_rare_channels
from ldtools.errors import Unsupported
from ldtools.solvers.cloning import guiding, race, tuning
from ldtools.solvers.cloning.candidate import Candidate
from ldtools.solvers.cloning.ladder import Ladder
from ldtools.solvers.cloning.rounds.sampler import Sampler
from ldtools.solvers.cloning.starts import Start, starts
from ldtools.solvers.cloning.subsets import Neighbourhood, neighbourhoods
from ldtools.solvers.protocol import SIGNIFICANT, LowerBound, Target

Step = Callable[["Search"], "Search"]


@dataclass(frozen=True, eq=False)
class Search:
    sampler: Sampler
    target: Target
    ladder: Ladder  # with none of its guides taken yet
    given: Guide | None = None  # the user's, to be tried as it stands
    for_averages: bool = False
    divergence: str = ""  # why ψ is infinite
    waiting: tuple[Start, ...] | None = None  # for a pilot; None until they are proposed
    rare: frozenset[float] = frozenset()  # the rare channels that have given a start
    candidates: tuple[Candidate, ...] = ()
    subsets: tuple[Neighbourhood, ...] | None = None  # None until every start has had its pilot
    floor: LowerBound = LowerBound()  # the best lower bound on ψ so far

    @cached_property
    def next_step(self) -> Step | None:
        """The whole algorithm. None means that it has finished."""
        if self.divergence or self.sampler.outlook.doubt:
            return None
        if self.waiting is None:
            return Search._propose
        if self.waiting:
            return Search._pilot
        if self.subsets is None:
            return Search._surround
        if self.promising_subset is not None:
            return Search._try_subset
        return Search._improve if self.rivals or not self._finished else None

    def stepped(self) -> "Search":
        assert self.next_step is not None
        sampler = self.sampler.for_next_step().looking_further()
        if sampler.outlook != self.sampler.outlook:  # the rounds so far may then be too short
            candidates = tuple(one.judged_by(sampler) for one in self.candidates)
            return replace(self, sampler=sampler, candidates=candidates)
        return self.next_step(replace(self, sampler=sampler))

    # What it knows

    @cached_property
    def leader(self) -> Candidate:
        return race.leader_among(self.candidates, self.floor)

    @property
    def solved(self) -> bool:
        """Whether diagonalisation has given ψ itself, so that no higher phase can hide."""
        return self.floor.slack < math.inf

    @property
    def surveyed(self) -> bool:
        return self.subsets is not None and self.promising_subset is None

    @cached_property
    def rivals(self) -> list[Candidate]:
        if not self.sampler.s or (self.solved and not self.refuted):  # ψ itself is known
            return []
        target = self.target.at(self.leader.latest.psi)
        return [one for one in self.candidates if race.may_overtake(one, self.leader, target)]

    @property
    def refuted(self) -> bool:
        return self.floor.refutes(self.leader.latest.psi, self.leader.error + self._shortfall)

    @property
    def allowance(self) -> float:
        """The part of the error that the spread of the leader's runs cannot show."""
        return math.hypot(self._slow_modes, self._shortfall, self.leader.allowance)

    @property
    def error(self) -> float:
        error = math.hypot(self.leader.error, self.allowance)
        return self.floor.widened(self.leader.latest.psi, error)

    @property
    def _shortfall(self) -> float:
        """For rare excursions that only the floor has seen, if they are far within the target."""
        psi = self.leader.latest.psi
        missed = SIGNIFICANT * abs(self.floor.value - psi)
        refuted = self.floor.refutes(psi, self.leader.error) and not self.for_averages
        return missed if refuted and 0 < missed < self.target.at(psi) / 2 else 0.0

    @property
    def _slow_modes(self) -> float:
        """What the leader may be wrong by, through what its runs are too short to meet."""
        if not self.sampler.s:  # every phase that is never left then has ψ = 0
            return 0.0
        best = self.leader.latest
        others = (one.latest for one in self.candidates if one.latest.of_another_phase(best))
        return max([best.unseen_drift, *map(best.leak_to, others)])

    @property
    def _finished(self) -> bool:
        leader = self.leader
        # More runs cannot shrink rounding, or what is allowed for the states beyond a subset.
        # That allowance has noise of its own, so a near miss is still worth another round.
        target, beyond = self.target.at(leader.latest.psi), leader.beyond_subset
        beyond *= beyond > tuning.PAYS * target
        enough = max(target, tuning.PAYS * (leader.latest.rounding + beyond))
        return leader.verified and self.error <= enough and not self.refuted

    # 1. Propose starts

    def _propose(self) -> "Search":
        model, s = self.sampler.model, self.sampler.s
        if divergence := model.divergence(s):
            return replace(self, divergence=divergence)
        waiting, floor = starts(sampler := self.sampler.prepared())
        if s == 0 or model.observable_sign * s < 0:
            floor = floor.raised_to(LowerBound(0.0, "ψ(0)=0 and the sign of the observable"))
        return replace(self, sampler=sampler, waiting=waiting, floor=floor)

    # 2. Make candidates

    def _pilot(self) -> "Search":
        """From the next start. Where a channel was too slow to fire, its far side is another."""
        sampler, (start, *waiting) = self.sampler, self.waiting or ()
        found = [first := guiding.from_start(sampler, start, self.ladder)]
        if self.given and (
            guide := family_of(sampler.model, self.given).adapted(
                sampler.model, self.given, self.ladder.width
            )
        ):
            found.append(guiding.from_guide(sampler, first, self.ladder, guide))
        beyond = beyond_rare_channels(sampler.model, first.latest.ends, first.latest.plan.T)
        new = [name for name in beyond if name not in self.rare]
        new = new[: tuning.MOST_RARE_CHANNELS - len(self.rare)]
        waiting += [Start(beyond[name], confirmations=1) for name in new]
        candidates = (*self.candidates, *found)
        return replace(
            self, waiting=tuple(waiting), rare=self.rare.union(new), candidates=candidates
        )

    def _surround(self) -> "Search":
        """Put small subsets of states around the quiet starts."""
        tried = list(dict.fromkeys(one.start for one in self.candidates))
        subsets: tuple[Neighbourhood, ...] = ()
        with contextlib.suppress(Unsupported):
            subsets = neighbourhoods(self.sampler.process, tried, self.solved)
        leader = guiding.without_useless_guide(self.sampler, self.leader)
        return self._with(self.leader, leader, subsets=subsets)

    @cached_property
    def promising_subset(self) -> Neighbourhood | None:
        """One that may reach the leader, and either hold another phase or give a better guide."""
        leader, best = self.leader, self.leader.latest
        costly = leader.work_left(self._target_of(leader)) > tuning.MOST_GROWTH * tuning.PILOT_WORK
        for around in self.subsets or ():
            if around.tried or not around.may_reach(best.at_least):
                continue
            # A leader that seldom leaves the subset owes part of its ψ to rare excursions.
            apart = (
                around.order.unlike(best.order) or not 0 < around.subset.share_of(best.ends) < 0.5
            )
            if costly or not leader.sound or self.refuted or (apart and not self.solved):
                return around
        return None

    def _try_subset(self) -> "Search":
        """Grow it. If it may then still reach the leader, it gives a candidate of its own."""
        old, psi = self.promising_subset, self.leader.latest.at_least
        assert old is not None
        new, found = old.grown(tuning.USUAL_SUBSET, psi), []
        if new.may_reach(psi) and not new.tried:
            new = new._replace(tried=True)
            one = guiding.from_subset(self.sampler, new, self.ladder, self.leader.note)
            # Where ψ itself is known, nothing need be allowed for the states outside.
            found.append(replace(one, around=None) if self.solved else one)
        subsets = tuple(new if around is old else around for around in self.subsets or ())
        return self._with(self.leader, self.leader, *found, subsets=subsets)

    # 3. Race them, and 4. measure the leader

    def _improve(self) -> "Search":
        """A richer guide if that promises to pay, and otherwise a larger round."""
        sampler, leader, rival = self.sampler, self.leader, next(iter(self.rivals), None)
        # A rival with a poor guide must not take all the time from a leader that is unsettled.
        one = (
            rival if rival and (leader.sound or rival.latest.work < leader.latest.work) else leader
        )
        target, leads = self._target_of(one), one is leader
        # Whatever is dear comes after a check, so that an answer is left if it overruns.
        cheap = tuning.FACTOR * one.latest.seconds < tuning.PILOT_SHARE * sampler.seconds_left
        least_range = tuning.WIDE if self.for_averages else tuning.NARROW
        if (leader.smaller or cheap) and guiding.worth_refining(
            sampler, one, target, leads, least_range
        ):
            dear = one.work_left(self.target.at(one.latest.psi)) / one.pilot.work
            explore = one.latest.collapses or dear > tuning.WORTH_EXPLORING
            explore &= not one.latest.of_another_phase(leader.latest)
            if found := guiding.refined(sampler, one, explore):
                return self._with(one, replace(found[0], steps=one.steps + 1), *found[1:])
        if not leader.smaller:
            return self._with(leader, leader.checked(sampler))
        longer = leads and self._slow_modes > target / 2
        larger = leads and (self.refuted or one.latest.bias_left > target / 2)
        new = replace(one.measured(sampler, target, longer, larger), steps=one.steps + 1)
        floor = _by_guide(sampler, new) if new.verified and not self.solved else self.floor
        return replace(self, floor=self.floor.raised_to(floor))._with(one, new)

    def _target_of(self, candidate: Candidate) -> float:
        """A rival need only be told from the leader."""
        target, fixed = self.target.at(psi := candidate.latest.psi), candidate.beyond_subset
        if candidate is self.leader:
            return math.sqrt(max(target**2 - fixed**2, fixed**2 / 4))
        gap = abs(self.leader.latest.psi - psi)
        return max(target, gap / (2 * SIGNIFICANT), candidate.error / 2)

    def _with(
        self,
        old: Candidate,
        new: Candidate,
        *more: Candidate,
        subsets: tuple[Neighbourhood, ...] | None = None,
    ) -> "Search":
        candidates = (*(new if one is old else one for one in self.candidates), *more)
        subsets, floor = self.subsets if subsets is None else subsets, self.floor
        for around in filter(None, [*(subsets or ()), *(one.around for one in candidates)]):
            floor = floor.raised_to(around.floor)
        return replace(self, candidates=candidates, subsets=subsets, floor=floor)


def _by_guide(sampler: Sampler, candidate: Candidate) -> LowerBound:
    """The mean of E along the guided dynamics, without weights or cloning, less its error."""
    found, T = candidate.latest, candidate.latest.plan.T
    single = sampler.plan(found.plan.process, found.ends, 1, T)
    n = len(rates := sampler.run(single)["growth"].sum(axis=1) / T)
    if rates.std() <= found.rounding:  # the runs may just not have come to where E changes
        return LowerBound()
    # Single clones make so few jumps that they miss events which the populations saw.
    error = math.hypot(rates.std(ddof=1) / math.sqrt(n), max(1, found.unseen_weight) / (n * T))
    margin = (SIGNIFICANT + 1) * (error + found.rounding + candidate.step_bias.error)
    return LowerBound(float(rates.mean() - margin), "the guided dynamics without cloning")
