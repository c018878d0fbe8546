"""The solver behind `transition`. Each of its samples comes from one of the other solvers."""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from ldtools.analysis.peak import FIRST_POINTS, SAMPLED, next_bias, peak
from ldtools.checks import Array
from ldtools.clock import no_time_limit, seconds_left, time_limit
from ldtools.core.enumeration import MOST_STATES
from ldtools.core.spectral.diagonalisation import Diagonaliser
from ldtools.errors import InputError, Unsupported
from ldtools.execution.axes import rounded
from ldtools.execution.batch import Row
from ldtools.solvers.cloning.biased_ensemble.averaging import Biased
from ldtools.solvers.cloning.solver import Cloning
from ldtools.solvers.dmrg.solver import Dmrg, largest_bond
from ldtools.solvers.exact import diagonaliser
from ldtools.solvers.protocol import MORE_TIME, Problem, Progress, Solver, Target
from ldtools.storage.replay_log import ReplayLog
from ldtools.study.sweep import Sweep

_MOST_EXACT_STATES = 2**16
_DMRG_STEP, _DMRG_RTOL = 1e-4, 1e-8  # for a difference quotient: of the range, and of ψ
_CLONING_RTOL = 1e-3


@dataclass(frozen=True, eq=False)
class PeakSearch(Solver):
    ends: Array
    method: str
    points: int
    on_workers = False

    def begin(self, problem: Problem) -> Problem:
        return problem

    def improve(self, state: Problem) -> Progress:
        """It always finishes, since time is shared among the samples. A checkpoint keeps each."""
        store, sample = state.log.store, self._sampler(state)
        kept = store and store.read("samples")
        rows = list(map(tuple, kept["rows"].tolist())) if kept else []
        first = [rounded(s) for s in np.linspace(self.ends[0], self.ends[1], FIRST_POINTS)]
        while len(rows) < self.points:
            s = first[len(rows)] if len(rows) < len(first) else next_bias(np.array(sorted(rows)))
            if s is None or (s := rounded(s)) in (row[0] for row in rows):
                break
            rows.append(sample(s, seconds_left() / (self.points - len(rows))))
            if store and not np.isnan(rows).any():
                store.write("samples", {"rows": rows})
        samples = np.array(sorted(rows))
        row: Row = dict(zip(SAMPLED, samples.T, strict=True)) | peak(samples)
        row |= {"reliable": samples[:, -1] == 1, "by_cloning": sample.func == self._by_cloning}
        doubt = "" if row["resolved"] else _unresolved(row["s_peak"], samples)
        return Progress(row | {"_doubts": doubt}, state if np.isnan(samples).any() else None)

    def _sampler(self, problem: Problem) -> partial[tuple[float, ...]]:
        model = problem.process.model
        with no_time_limit():
            for end in self.ends.tolist():  # ψ is convex, so it is finite between them too
                if reason := model.divergence(end):
                    raise InputError(f"at s={end:g}, {reason}")
            if self.method == "exact":
                return partial(_by_exact, diagonaliser(model, model.starts[0], MOST_STATES))
            if self.method == "auto":
                with contextlib.suppress(Unsupported):
                    return partial(
                        _by_exact, diagonaliser(model, model.starts[0], _MOST_EXACT_STATES)
                    )
        return partial(self._by_dmrg if self.method == "dmrg" else self._by_cloning, problem)

    def _by_dmrg(self, problem: Problem, s: float, seconds: float) -> tuple[float, ...]:
        step, rules = _DMRG_STEP * np.ptp(self.ends), problem.process.model.local_rules()
        solver = Dmrg(Target(_DMRG_RTOL), largest_bond([rules], None, 2, problem.pool))
        rows = _rows(solver, problem, [s - step, s + step], seconds)
        o, error = (np.array([row[name] for row in rows]) for name in SAMPLED[1:3])
        # Truncation shifts both points alike, so their difference is better known than either.
        with np.errstate(invalid="ignore"):  # the errors are infinite if time has run out
            chi, chi_err = (o[0] - o[1]) / (2 * step), abs(error[0] - error[1]) / (2 * step)
        errors = np.nan_to_num([error.max(), chi_err], nan=np.inf, posinf=np.inf)
        return s, o.mean(), errors[0], chi, errors[1], all(row["reliable"] for row in rows)

    def _by_cloning(self, problem: Problem, s: float, seconds: float) -> tuple[float, ...]:
        (row,) = _rows(Biased(Cloning(Target(_CLONING_RTOL)), {}, False), problem, [s], seconds)
        return s, *(float(row[name]) for name in SAMPLED[1:])


def _by_exact(listed: Diagonaliser, s: float, seconds: float) -> tuple[float, ...]:
    with no_time_limit():
        row = listed.solve(s, lambda spectrum, _: spectrum.derivatives).row
    return s, row["observable"], 0.0, row["susceptibility"], 0.0, True


def _rows(solver: Solver, problem: Problem, biases: list[float], seconds: float) -> list[Row]:
    """A sample without a value would be no use, so one may take the time of those that follow."""

    def problem_at(k: int) -> Problem:
        process, stream = problem.process._replace(s=biases[k]), (*problem.stream, biases[k])
        return Problem(process, stream, problem.pool, ReplayLog())

    sweep = Sweep(solver, [{"s": s} for s in biases], problem_at, problem.pool, bool)
    while True:
        with time_limit(seconds := max(seconds, 1e-3)):
            sweep.run(range(len(biases)))
        for error in sweep.errors.values():
            raise error
        rows, seconds = list(sweep.rows.values()), 2 * seconds
        open_ = (
            one.state is not None and np.isnan(one.row["observable"])
            for one in sweep.progress.values()
        )
        if seconds_left() <= 0 or not any(open_):
            return rows


def _unresolved(s_peak: float, samples: Array) -> str:
    cause, unreliable = "or lies beyond the range", (samples[:, -1] == 0).sum()
    if unreliable:
        cause = (
            f"and {unreliable} of its points are not reliable, as when time runs out: {MORE_TIME}"
        )
    elif (s := samples[np.argmax(samples[:, 3]), 0]) in samples[[0, -1], 0]:
        cause += f", since the susceptibility is highest at its end, s={s:g}"
    return f"the peak near s={s_peak:.4g} is not resolved, {cause}"
