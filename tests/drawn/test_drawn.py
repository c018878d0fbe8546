"""A quick slice of `python -m verification.drawn`, and checks of the judges themselves."""

import dataclasses
import itertools

import numpy as np
import pytest

import ldtools as ld
from tests import drawn, known
from tests.drawn import brute_force
from tests.drawn.judges import examine

_LARGE = ("too many", "long ising", "walker", "blocks")
_QUICK = ("chain: stiff", "chain: absorbing", "discrete chain: transient", "lattice: deposition")
_QUICK += ("lattice: plane", "lattice in space", "unbounded", "diffusion: linear", "simulator")
_SMALL = [name for name in drawn.FAMILIES if not any(word in name for word in _LARGE)]


def marked(names):
    slow = [not any(word in name for word in _QUICK) for name in names]
    return [pytest.param(x, marks=[pytest.mark.slow] * k) for x, k in zip(names, slow, strict=True)]


def has_a_finite_psi(case):
    return np.isfinite(case.psi(case.s))


def verdicts(family, number, methods, seconds=0.0):
    case = drawn.draw(0, number, family)
    found = list(examine(case, np.random.default_rng(number), seconds, None, methods))
    assert not [one for one in found if one.wrong]
    return found


@pytest.mark.parametrize("family", marked([name for name in _SMALL if "chain" in name]))
def test_exact_on_chains(family):
    found = [one for number in range(3) for one in verdicts(family, number, ["exact"])]
    assert all(one.answered for one in found)


@pytest.mark.parametrize("family", marked([name for name in _SMALL if "chain" not in name]))
def test_every_method(family):
    """Searches get little time, so they may decline."""
    methods = ["simulate", "exact", "estimate", "biased", "solve", "dmrg"]
    number = next(k for k in itertools.count(1) if has_a_finite_psi(drawn.draw(0, k, family)))
    assert any(one.answered for one in verdicts(family, number, methods, seconds=1.0))


@pytest.mark.parametrize(
    "methods",
    [["exact"], ["estimate", "biased", "solve"], pytest.param(["dmrg"], marks=pytest.mark.slow)],
)
def test_a_mistake_of_one_percent_is_found(methods):
    case = drawn.draw(0, 0, "lattice: exclusion")
    mistaken = dataclasses.replace(case, psi=lambda s: 1.01 * case.psi(s))
    found = list(examine(mistaken, np.random.default_rng(0), 600, None, methods))
    assert found
    assert all(one.wrong for one in found)


@pytest.mark.parametrize("L", [8, 12])  # by bisection, and by Arnoldi's method
def test_the_brute_force_against_a_closed_form(L):
    rules = [
        (
            f"{left}{old}{right}",
            f"{left}{1 - old}{right}",
            (1 + 0.6 * (1 - 2 * old) * (left + right - 1)) / 2,
            1,
        )
        for left, old, right in np.ndindex(2, 2, 2)
    ]
    table = brute_force.of_lattice(L, rules, np.ones(L, int), True, {})
    assert table.psi(0.3) == pytest.approx(known.glauber(L, 0.6, 0.3), abs=1e-11)


def test_the_brute_force_on_a_matrix_that_is_far_from_symmetric():
    """O is the number of particles lost, which is bounded, so ψ is 0."""
    rules = [("1", "0", 0.7, 1), ("0", "1", 1.1, -1)]
    table = brute_force.of_lattice(12, rules, np.ones(12, int), True, {})
    assert table.psi(4.0) == pytest.approx(0, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "family", "method"),
    [
        (128, "lattice: too many to list", "dmrg"),
        (231, "diffusion: several coordinates", "biased"),
        (352, "diffusion: several coordinates", "estimate"),
    ],
    ids=["sweeps stray to a lower trap", "a slow coordinate, in averages", "a slow coordinate"],
)
def test_models_that_revealed_a_fault(number, family, method):
    rng = np.random.default_rng([9211, number, 1])
    (found,) = examine(drawn.draw(9211, number, family), rng, 7, None, [method])
    assert not found.wrong


@pytest.mark.slow
def test_an_average_by_dmrg_that_stands_still_for_one_stage():
    case = drawn.draw(9312, 122, "lattice: reversible")
    model = next(form for form in case.forms if form.name == "another gauge").build()
    found, truth = ld.dmrg(model, case.s, rtol=3e-6), ld.exact(model, case.s)
    assert abs(found.observable - truth.observable) < 2 * found.observable_err < 2e-3


@pytest.mark.slow
def test_dmrg_allows_for_a_localised_phase_that_creeps_round_a_ring():
    rules = [("111", "001", 0.607739), ("001", "111", 1.45492)]
    rules += [("11", "01", 0.462404), ("01", "11", 0.937549)]
    model = ld.Lattice(19, [ld.Rule(*rule) for rule in rules], initial="0101011110101101000")
    found, truth = ld.dmrg(model, 0.133, rtol=1e-6, max_bond=32), ld.exact(model, 0.133, gap=False)
    for name in ("psi", "observable"):
        assert abs(found[name] - truth[name]) < 2 * found[f"{name}_err"]
    assert found.psi_err < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldtools.ReliabilityWarning")
def test_a_barrier_that_the_runs_never_cross_is_allowed_for():
    case = drawn.draw(9312, 586, "diffusion: thin barrier")
    model = next(form for form in case.forms if form.name == "another gauge").build()
    found = ld.estimate(model, case.s, rtol=3e-3, atol=3e-5, seed=2, max_seconds=1)
    assert abs(found.psi - case.psi(case.s)) < 3 * found.psi_err < 1e-2
