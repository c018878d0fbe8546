"""`exact` on counts without a bound: it converges, says that ψ is infinite, or refuses."""

import numpy as np
import pytest

import ldtools as ld


def birth_and_death(x, p, out):
    out[0] = p[0] * (x[0] >= p[4]) + p[1] * x[0]
    out[1] = p[2] * (x[0] > 0) + p[3] * x[0]


def count(x, p):
    return 1.0 * x[0]


def queue(arrive=0, split=0, serve=0, decay=0, absorbing=False, **more):
    rates = [arrive, split, serve, decay, absorbing]
    return ld.Process(birth_and_death, [[1], [-1]], initial=[1], parameters=rates, **more)


def agrees(found, truth, within):
    return (abs(found.psi - truth) <= found.psi_err).all() and (found.psi_err < within).all()


@pytest.mark.parametrize("mean", [2, 2000])
def test_immigration_and_death(mean):
    s = np.array([-1, 0, 1])
    found = ld.exact(queue(mean, decay=1, a=[0, 1]), s, gap=False)
    assert agrees(found, mean * np.expm1(-s), 1e-10 * mean)
    assert (abs(found.density[:, 0] - mean * np.exp(-s)) <= found.density_err[:, 0]).all()


@pytest.mark.slow
def test_cumulants_and_finite_times_of_poisson_arrivals():
    model = queue(20, decay=1, a=[1, 0])
    found = ld.cumulants(model, 6)
    assert (abs(found.cumulant - 20) <= found.cumulant_err).all()
    assert ld.exact(model, -0.5, t=[0.1, 3]).psi_finite.values == pytest.approx(20 * np.expm1(0.5))


@pytest.mark.slow
def test_both_sides_of_where_psi_becomes_infinite():
    model = queue(2, decay=1, a=0, b=count)
    assert agrees(ld.exact(model, -0.95), 38, 1e-7)
    for call in (ld.exact, ld.estimate):
        with pytest.warns(ld.ReliabilityWarning, match="ψ is infinite"):
            assert call(model, -1.001).psi == np.inf
    branching, edge = queue(split=1, decay=2), -np.log(3 / 8**0.5)
    assert agrees(ld.exact(branching, edge + 0.01), 0, 1e-9)
    with pytest.warns(ld.ReliabilityWarning, match="ψ is infinite"):
        assert ld.exact(branching, edge - 0.01).psi == np.inf


@pytest.mark.slow
def test_a_limit_far_out_keeps_psi_finite():
    def capped(x, p, out):
        out[0], out[1] = 2.0 * (x[0] < 10**6), x[0]

    assert not ld.Process(capped, [[1], [-1]], initial=[0], a=0, b=count).divergence(-2)


@pytest.mark.slow
def test_a_queue_whose_biased_length_has_no_bound():
    found = ld.exact(queue(1, serve=2, a=[0, 1]), -1, gap=False)
    assert agrees(found, 2 * (2 * np.e) ** 0.5 - 3, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("arrive", "serve", "absorbing", "s"), [(1, 2, 0, -1), (2, 1, 1, -0.03)])
def test_weight_that_escapes_to_infinity_is_not_lost_silently(arrive, serve, absorbing, s):
    """Every box has a lower ψ than the Poisson arrivals, however large it is."""
    with pytest.raises(ld.InputError, match="do not stay within a box"):
        ld.exact(queue(arrive, serve=serve, absorbing=absorbing, a=[1, 0]), s)


@pytest.mark.slow
def test_a_far_well_behind_a_barrier():
    def wells(x, p, out):
        out[0], out[1] = 5.0 if x[0] < 3000 else 4000.0, x[0]

    model = ld.Process(wells, [[1], [-1]], initial=[0], a=[1, 0])
    assert agrees(ld.exact(model, -0.01, gap=False), 4000 * np.expm1(0.01), 1e-4)


@pytest.mark.slow
def test_two_counts():
    def gene(x, p, out):
        out[0], out[1], out[2], out[3] = 2, x[0], 3 * x[0], 0.5 * x[1]

    model = ld.Process(gene, [[1, 0], [-1, 0], [0, 1], [0, -1]], initial=[0, 0], a=[0, 0, 1, 0])
    s = np.array([-0.1, 0.5])
    assert agrees(ld.exact(model, s, gap=False), 2 / (1 - 3 * np.expm1(-s)) - 2, 1e-8)
    assert model.divergence(-0.3) and not model.divergence(-0.28)


@pytest.mark.slow
def test_rates_that_are_not_defined_far_out_say_nothing_of_psi():
    def tabulated(x, p, out):
        for k in range(3):
            out[2 * k], out[2 * k + 1] = p[x[k]], x[k]

    changes = np.repeat(np.eye(3), 2, axis=0) * np.tile([[1], [-1]], (3, 1))
    model = ld.Process(tabulated, changes, initial=[0, 0, 0], parameters=[1] * 200 + [0])
    assert not model.divergence(-1)


@pytest.mark.slow
def test_too_many_counts_are_refused():
    def independent(x, p, out):
        for k in range(8):
            out[2 * k], out[2 * k + 1] = 3.0, x[k]

    changes = np.repeat(np.eye(8), 2, axis=0) * np.tile([[1], [-1]], (8, 1))
    with pytest.raises(ld.InputError, match=r"more than \d+ states"):
        ld.exact(ld.Process(independent, changes, initial=[0] * 8), 0.1)
