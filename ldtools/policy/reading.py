"""What one round says about ψ, and whether it can be believed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldtools.checks import Array
from ldtools.runs.rounds import SEGMENTS, Plan

SIGNIFICANT = 4.0  # standard errors
_MOST_CORRELATION = 3.0  # between segments; 1 if none, SEGMENTS if the runs are frozen apart
_FAR_BEHIND = 8.0  # in the log of a run's growth
FEWEST_ANCESTORS = 5.0


@dataclass(frozen=True, eq=False)
class Reading:
    plan: Plan
    runs: dict[str, Array]
    seconds: float
    surprise: float  # the log-weight that an event too rare to be seen might carry
    rounding: float
    activity: tuple[float, float]  # mean and deviation of the escape rate, which tell phases apart

    @cached_property
    def rates(self) -> Array:
        return self.runs["growth"].sum(axis=1) / self.plan.T

    @property
    def effort(self) -> float:
        """Clone time in each run."""
        return self.plan.N_c * self.plan.T

    @property
    def work(self) -> float:
        return float(self.runs["work"].sum())

    @cached_property
    def noise(self) -> float:
        """σ², where a run's rate of growth has the variance σ²/effort."""
        return float(self.rates.var(ddof=1)) * self.effort

    @property
    def cost(self) -> float:
        """Variance times work, by which guides are compared."""
        unseen = self.surprise**2 / (len(self.rates) * self.effort)
        return (self.noise + unseen) * self.work / self.effort

    @property
    def bias(self) -> float:
        """The mean of log Z falls short of the log of its mean by half its variance."""
        return self.noise / (2 * self.plan.N_c)

    @cached_property
    def psi(self) -> float:
        """The log of the mean growth, which has no population bias if enough runs share in it."""
        mean = float(self.rates.mean())
        log_Z = (self.rates - mean) * self.plan.T
        return (
            mean + float(log_Z.max() + np.log1p(np.expm1(log_Z - log_Z.max()).mean())) / self.plan.T
        )

    @property
    def floor(self) -> float:
        return self.surprise / (len(self.rates) * self.effort) + self.rounding

    @property
    def error(self) -> float:
        return self.error_given(self.noise)

    def error_given(self, noise: float) -> float:
        """A third of the bias stands for the part of it that so few runs cannot see."""
        statistical = math.sqrt(noise / (len(self.rates) * self.effort))
        return math.hypot(statistical, self.bias / 3, self.floor)

    @property
    def ancestors(self) -> float:
        """The effective number, one segment back."""
        return float(self.runs["ancestors"].mean())

    @property
    def downside(self) -> float:
        """The error downwards. However wild, runs seldom grow much more than their mean."""
        return min(self.error, max(1 / self.plan.T, self.floor))

    @property
    def ends(self) -> Array:
        """A state from each run. Runs that fell far behind, into a lower phase, are replaced."""
        log_Z = self.rates * self.plan.T
        kept = np.flatnonzero(log_Z > log_Z.max() - _FAR_BEHIND)
        return self.runs["states"][np.resize(kept, len(log_Z)), -1]

    @cached_property
    def drift(self) -> float:
        """Late growth against early, in standard errors."""
        rates = self.runs["growth"] * (SEGMENTS / self.plan.T)
        change = rates[:, SEGMENTS // 4 :].mean(axis=1) - rates[:, : SEGMENTS // 4].mean(axis=1)
        error = math.hypot(change.std(ddof=1) / math.sqrt(len(change)), 4 * self.floor)
        return float(change.mean()) / error if error else 0.0

    @cached_property
    def correlation(self) -> float:
        growth = self.runs["growth"]
        independent = (
            growth.var(axis=0, ddof=1).sum() + len(growth) * (self.floor * self.plan.T) ** 2
        )
        return float(growth.sum(axis=1).var(ddof=1) / independent) if independent else 0.0

    @property
    def settled(self) -> bool:
        """Whether the runs are much longer than their memory."""
        return abs(self.drift) < SIGNIFICANT - 1 and self.correlation < _MOST_CORRELATION

    def exceeds(self, other: "Reading", slack: float = 0.0) -> bool:
        return self.psi - other.psi > SIGNIFICANT * math.hypot(self.downside, other.error) + slack
