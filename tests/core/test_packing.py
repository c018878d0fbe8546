"""Lockstep on packed rings, against codes, closed forms and the matrix exponential."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import ldtools as ld
from ldtools.cloning.run import Run
from ldtools.cloning.weighted import Weighted
from ldtools.core.guides.family import families_of
from ldtools.core.population import ENERGY, clones_in, log_guides
from ldtools.core.tilted import Tilted
from ldtools.jit.random import stream
from tests import known


def random_guide(rng, model, rung, spread=0.1):
    if not rung:
        return None
    *_, blank = itertools.islice(families_of(model.kind)[0].refinements(model), rung)
    return blank.with_weights(rng.normal(0, spread, len(blank.weights)))


@pytest.mark.slow
@given(
    st.integers(0, 2**32),
    st.sampled_from([3, 4, 5, 9, 17, 31, 32, 33, 62, 63, 64, 65, 126, 127, 200]),
    st.sampled_from([2, 2, 3, 5]),
    st.integers(0, 3),
)
@settings(max_examples=60)
def test_words_keep_what_codes_would(seed, L, n_states, rung):
    """E is kept by look-ups in the words, and here computed afresh from the sites."""
    rng = np.random.default_rng(seed)
    model = known.random_ring(rng, L, n_states)
    system = Tilted(
        model, 0.3, random_guide(rng, model, rung if n_states == 2 else rung % 2)
    ).propagator
    founder = clones_in(system, model.starts)
    run = Run(Weighted("lockstep"), founder, 37, np.array([1.0]), stream(seed))
    list(run.pieces())
    fresh = clones_in(system, system.decode(run.population.states))
    assert run.jumps > 0
    assert run.population.sums[:, ENERGY] == pytest.approx(fresh.sums[:, ENERGY], abs=1e-9)
    assert np.array_equal(log_guides(run.population), log_guides(fresh))
    assert np.array_equal(*(p.states[:, : system.places] for p in (run.population, fresh)))


@pytest.mark.parametrize(
    ("model", "packed"),
    [
        (ld.model("contact", L=6), True),
        (ld.model("east", L=64), True),
        (ld.model("asep", L=1000, N=300, q=0.5), True),
        (ld.model("contact", L=6, dim=2), False),
        (ld.model("open_asep", L=20, p=1, q=0, alpha=0.5, beta=0.5), False),
        (ld.Lattice(8, [ld.Rule("0", "1", np.arange(1.0, 9))], initial="0" * 8), False),
    ],
)
def test_only_uniform_rings_are_packed(model, packed):
    assert bool(Tilted(model, 0.1).propagator.packing.width) == packed


@pytest.mark.parametrize("L", [64, 200, 4000])
@pytest.mark.parametrize("rung", [0, 4])
@pytest.mark.slow
def test_many_words_resolve_one_percent_in_the_rates(L, rung):
    """Independent sites of three states, or two under a wide guide: ⟨e^{−sO}⟩ is a power."""
    q = 2 if rung else 3
    rates = np.array([[0, 0.7, 0.4], [1.9, 0, 0], [0.2, 0.3, 0]])[:q, :q]
    rules = [ld.Rule(str(i), str(j), rates[i, j]) for i, j in np.argwhere(rates)]
    model, s, T = ld.Lattice(L, rules, initial="0" * L), 0.6 / L**0.5, 3.0
    guide = random_guide(np.random.default_rng(0), model, rung, spread=0.05 / L**0.5)
    assert Tilted(model, s, guide).propagator.packing.width
    runs = ld.simulate(model, s, 10**6 // L, T, 40, t=[T], guide=guide, seed=1, kernel="lockstep")

    def deviation(speed):
        generator = speed * (rates * np.exp(-s) - np.diag(rates.sum(axis=1)))
        ratio = np.exp(
            T * runs.psi.values.ravel() - L * np.log(linalg.expm(T * generator)[0].sum())
        )
        return abs(ratio.mean() - 1) / stats.sem(ratio)

    assert deviation(1.0) < 4 < deviation(1.01)


def test_neighbours_act_across_words():
    L, gamma, s = 130, 0.6, -0.05
    runs = ld.simulate(ld.model("glauber", L=L, gamma=gamma), s, 2000, 40, 32, t=[15, 40], seed=1)
    slope = (runs.t * runs.psi).diff("t").values.ravel() / 25
    truth = known.glauber(L, gamma, s)
    assert (runs.lockstep > 0.9).all()
    assert abs(slope.mean() - truth) < 4 * stats.sem(slope) < 0.002 * truth


SAMPLE = """
import ldtools as ld
for model in ld.model("contact", L=100), ld.model("contact", L=5, dim=2):
    print(ld.simulate(model, -0.1, 50, 5, 3, t=[5], seed=1).psi.values.tolist())
"""


@pytest.mark.slow
def test_a_processor_without_vector_instructions_gives_the_same_numbers(tmp_path):
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    ours, theirs = (
        subprocess.check_output([sys.executable, "-c", SAMPLE], env=os.environ | more)
        for more in ({}, plain)
    )
    assert ours == theirs
