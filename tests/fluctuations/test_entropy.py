"""The entropy production obeys ψ(s) = ψ(1−s), and has the mean that the affinities give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ldtools as ld
from tests.known import reservoirs


@pytest.mark.parametrize(
    "model",
    [
        reservoirs.chain,
        reservoirs.lattice,
        pytest.param(reservoirs.plain_process, marks=pytest.mark.slow),
    ],
)
def test_each_reservoir_has_its_own_reverse(model):
    found = ld.exact(ld.entropy_production(model()), [-0.5, 0.3])
    hot, cold = np.log(np.divide(reservoirs.FILLS, reservoirs.EMPTIES))
    np.testing.assert_allclose(found.psi, reservoirs.psi(found.s * hot, found.s * cold))


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["chain", "steps", "ring", "row", "square"]))
def test_the_fluctuation_symmetry(seed, kind):
    rng = np.random.default_rng(seed)
    if kind in ("chain", "steps"):
        model = (ld.Chain if kind == "chain" else ld.DiscreteChain)(rng.dirichlet([2] * 5, 5))
    else:
        shape = (2, 3) if kind == "square" else 5
        moves = [("10", "01"), ("0", "1"), ("1.1", "0.1")] + [("1/0", "0/1")] * (kind == "square")
        rules = [
            ld.Rule(*move[::way], rng.uniform(0.2, 2, shape)) for move in moves for way in (1, -1)
        ]
        model = ld.Lattice(shape, rules, initial=np.zeros(shape), periodic=kind == "ring")
    found = ld.exact(ld.entropy_production(model), [s := rng.uniform(-1, 0.4), 1 - s, 0])
    assert found.psi[0] == pytest.approx(float(found.psi[1]), abs=1e-10)
    assert found.observable[2] > 1e-4


def test_open_exclusion_produces_its_current_times_the_affinity():
    model = ld.model("open_asep", L=6, p=1, q=0.5, alpha=0.8, beta=0.7, gamma=0.2, delta=0.1)
    current, entropy = (
        ld.cumulants(m, 1).cumulant.item() for m in (model, ld.entropy_production(model))
    )
    assert entropy == pytest.approx(current * np.log(2**5 * 4 * 7))


@pytest.mark.slow
def test_a_driven_diffusion():
    def drift(x, p, out):
        out[0] = 1 + np.sin(x[0])

    def noise(x, p, out):
        out[0] = 1.2 + 0.4 * np.cos(x[0])

    for sigma, affinity in ((0.8, 2 / 0.64), (noise, 2 * 1.2 / (1.2**2 - 0.4**2) ** 1.5)):
        model = ld.Diffusion(drift, sigma, initial=[0.0], a=1, period=2 * np.pi)
        found = ld.exact(ld.entropy_production(model), [0.2, 0.8]).psi
        np.testing.assert_allclose(found, float(ld.exact(model, 0.2 * affinity).psi), atol=1e-6)


def _leak(x, p, out):
    out[0], out[1] = x[0] < 2, x[0] == 1


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: ld.model("contact", L=5), "10 → 11 at 1.75, a=1 has no reverse"),
        (lambda: ld.Chain([[0, 1], [0, 0]], names="AB"), "A → B has no reverse"),
        (lambda: ld.Chain(sparse.coo_array(([1, 2, 3], ([0, 0, 1], [1, 1, 0])))), "opposite"),
        (
            lambda: ld.Lattice(2, [ld.Rule(*x) for x in ("01", "01", "10")], initial="00"),
            "opposite",
        ),
        (lambda: ld.Simulator(lambda x, rng: (x, 0), initial=0), "pair each jump"),
    ],
)
def test_what_has_no_clear_reverse_is_refused(model, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.entropy_production(model())


@pytest.mark.slow
def test_a_reverse_that_cannot_fire_is_an_error():
    with pytest.raises(ld.SimulationError, match="channel 1, cannot undo"):
        ld.exact(ld.entropy_production(ld.Process(_leak, [1, -1], initial=[0])), 0.3)
