"""Diffusions with walls, noise that vanishes, thin barriers, and windows that hold a particle."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, special

import ldtools as ld
from tests import drawn, known
from tests.drawn.diffusions import Coordinate, psi_of

SLOW = pytest.mark.slow


def constant(x, p, out):
    out[0] = p[0]


def spring(x, p, out):
    out[0] = -x[0]


def position(x, p):
    return x[0]


def window(x, p):
    return 1.0 if p[1] < x[0] < p[2] else 0.0


def agrees(model, s, psi, rtol):
    found = ld.estimate(model, s, rtol, seed=1, workers=1, max_seconds=600)
    assert found.reliable
    assert abs(found.psi - psi) < 4 * found.psi_err + 1e-10
    assert found.psi_err <= rtol * abs(found.psi)


@pytest.mark.slow
def test_a_particle_that_falls_onto_a_wall():
    """With O = ∫x dt, the eigenfunction is Airy's, times e^x."""
    model = ld.Diffusion(constant, 1.0, initial=[1], b=position, walls=(0, None), parameters=[-1])

    def slope_at_the_wall(psi):
        value, slope, *_ = special.airy(2 * psi + 1)  # at s=1/2
        return value + slope

    psi = optimize.brentq(slope_at_the_wall, -0.5, 0, xtol=1e-14)
    found, steady = ld.exact(model, 0.5), ld.steady_state(model)
    assert abs(found.psi - psi) < found.psi_err + 1e-10 < 1e-8
    assert abs(steady.density - 0.5) < steady.density_err + 1e-9 < 1e-6
    agrees(model, 0.5, psi, 1e-3)


def test_a_wall_is_exact_for_a_constant_drift_however_long_the_step():
    """The mean height is 1/2. Mirroring each step in the wall would give more."""
    model = ld.Diffusion(constant, 1.0, initial=[0.5], b=position, walls=(0, None), parameters=[-1])
    runs = ld.simulate(model, s := 1e-6, 16, 2000, 32, t=[2000], dt=0.5, seed=1, workers=1)
    heights = -runs.psi.values.ravel() / s
    error = heights.std(ddof=1) / math.sqrt(len(heights))
    assert abs(heights.mean() - 0.5) < 4 * error < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0, 0.3])
def test_the_displacement_between_walls_at_a_finite_time(start):
    """⟨exp(−s·(x − start))⟩, from the cosine series of a free particle between 0 and 1."""
    model = ld.Diffusion(constant, 1.0, initial=[start], a=1, walls=(0, 1), parameters=[0])
    k, s, t = np.pi * np.arange(50), 1.5, 0.1
    modes = s * (1 - np.cos(k) * math.exp(-s)) / (s * s + k * k) * np.cos(k * start)
    true = math.exp(s * start) * np.sum((1 + (k > 0)) * modes * np.exp(-k * k * t / 2))
    found = ld.exact(model, s, t=t)
    assert abs(found.psi) < 1e-8
    assert abs(found.psi_finite - math.log(true) / t) < 4 * found.psi_finite_err < 1e-3
    runs = ld.simulate(model, s, 2000, t, 40, t=t, dt=1e-3, seed=1)
    growth = np.exp(runs.psi * t) / true
    assert abs(growth.mean() - 1) < 4 * growth.std() / math.sqrt(40) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "mean", "sigma"), [(0.3, 0.05, 0.4), pytest.param(1, 0.04, 0.25, marks=SLOW)]
)
def test_noise_that_vanishes_at_a_wall(rate, mean, sigma):
    model, psi = known.square_root(rate, mean, sigma)
    found = ld.cumulants(model, 2)
    off = abs(found.cumulant - [mean, mean * (sigma / rate) ** 2])
    assert (off < 4 * found.cumulant_err + 1e-10).all()
    assert (found.cumulant_err < 1e-5 * found.cumulant).all()
    assert ld.steady_state(model).density.item() == pytest.approx(mean, rel=1e-6)
    assert ld.exact(model, 1.0).psi == pytest.approx(psi(1.0), rel=1e-7)
    agrees(model, 1.0, psi(1.0), 1e-3)


@SLOW
def test_clones_overshoot_a_wall_without_noise_and_keep_their_mean():
    model, psi = known.square_root(0.3, 0.05, 0.4)
    runs = ld.simulate(model, 0.2, 1000, 220, 16, t=[20, 220], dt=0.01, seed=1)
    rates = (runs.psi * runs.t).diff("t") / 200
    assert abs(rates.mean() - psi(0.2)) < 4 * rates.std(ddof=1) / 4 < 0.015 * abs(psi(0.2))
    assert ld.trajectory(model, 0.2, 50, seed=1).state.min() >= 0


def with_barrier(width):
    def drift(x, p, out):
        u = (x[0] - 2.0) / p[0]
        out[0] = 1.0 + 3.0 * u / p[0] * np.exp(-u * u / 2)

    return ld.Diffusion(drift, 1.0, initial=[0.0], a=1, period=2 * np.pi, parameters=[width])


@SLOW
def test_a_thin_barrier_is_not_stepped_over():
    model = with_barrier(0.005)
    assert ld.exact(model, -0.5).psi == pytest.approx(0.4954, abs=1e-4)
    with pytest.warns(ld.ReliabilityWarning, match=r"feature of width .* near x\[0\] = (2|1.9)"):
        assert not ld.estimate(model, -0.5, 0.03, seed=2, max_seconds=2).reliable


@SLOW
def test_a_wider_barrier_is_resolved():
    ring = Coordinate(1.0, height=3, place=2, width=0.1, a=1, low=0, high=2 * np.pi, wraps=True)
    agrees(with_barrier(0.1), -0.5, psi_of(ring, -0.5), 5e-2)


@pytest.mark.slow
@pytest.mark.parametrize("s", [-1.1, pytest.param(-1.5, marks=SLOW)])
def test_the_bias_holds_a_drifting_particle_in_a_window(s):
    model = ld.Diffusion(constant, 1.0, initial=[0], b=window, parameters=[1, -1, 1])
    k = optimize.brentq(lambda k: k * math.tan(k) - math.sqrt(-2 * s - k * k), 0, 1.4)
    agrees(model, s, psi := -s - k * k / 2 - 0.5, 5e-3)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = ld.exact(model, s)
    assert abs(found.psi - psi) < found.psi_err < 1e-3
    assert any("not smooth" in str(one.message) for one in said) == (found.psi_err > 1e-5 * psi)


@SLOW
def test_three_grids_that_agree_by_chance_give_no_small_error():
    case = drawn.draw(8706, 230, "diffusion: window")
    slower = case.forms[1]
    with pytest.warns(ld.ReliabilityWarning, match="not smooth"):
        found = ld.exact(slower.build(), case.s)
    assert abs(found.psi - slower.speed * case.psi(case.s)) < found.psi_err


@pytest.mark.slow
@pytest.mark.parametrize("walls", [None, (-3, None)])
def test_runs_that_leave_a_window_which_could_hold_them_are_declined(walls):
    def gauge(x, p, out):
        out[0] = 0.5 * math.cos(x[0])

    settings = {"initial": [0], "a": gauge, "b": window, "walls": walls}
    model = ld.Diffusion(constant, 1.0, parameters=[1, -1, 1], **settings)
    with pytest.warns(ld.ReliabilityWarning, match="the bias may hold the process"):
        found = ld.estimate(model, -1.5, atol=0.01, guide=False, seed=1, workers=1)
    assert not found.reliable


@SLOW
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_free_particle_takes_its_unit_of_time_from_the_observable(unit):
    def weighted_window(x, p):
        return p[0] if -1 < x[0] < 1 else 0.0

    model = ld.Diffusion(constant, unit**0.5, initial=[0], b=weighted_window, parameters=[unit])
    k = optimize.brentq(lambda k: k * math.tan(k) - math.sqrt(3 - k * k), 0, 1.4)
    agrees(model, -1.5, unit * (1 - k * k / 2), 5e-3)


@SLOW
def test_runs_that_drift_out_of_the_window_are_no_evidence():
    model = ld.Diffusion(constant, 1.0, initial=[0], b=window, parameters=[1, -1, 1])
    with pytest.warns(ld.ReliabilityWarning, match="never changed"):
        assert not ld.estimate(model, -0.3, atol=1e-3, seed=1).reliable


@SLOW
@pytest.mark.parametrize("seed", [1, 2])
def test_a_window_far_from_the_typical_states(seed):
    model = ld.Diffusion(spring, 1.0, initial=[0], b=window, parameters=[0, 3, 4])
    psi = psi_of(Coordinate(spring=-1, b_window=1, left=3, right=4), -10)
    found = ld.estimate(model, -10, 3e-3, seed=seed, max_seconds=600)
    assert found.reliable
    assert abs(found.psi - psi) < 4 * found.psi_err < 0.03


@SLOW
def test_a_lognormal_displacement_has_no_psi():
    def in_proportion(x, p, out):
        out[0] = p[0] * x[0]

    def noise(x, p, out):
        out[0] = 0.5 * x[0]

    model = ld.Diffusion(in_proportion, noise, initial=[1.0], a=1, parameters=[-0.1])
    with pytest.warns(ld.ReliabilityWarning, match="infinite"):
        assert ld.estimate(model, -0.1, seed=1).psi == math.inf


@SLOW
def test_two_scales_of_time_are_named():
    def drift(x, p, out):
        out[0], out[1] = -x[0], -1e-4 * x[1]

    model = ld.Diffusion(drift, [1.0, 1e-4], initial=[0, 0], b=lambda x, p: x[0] + x[1])
    with pytest.raises(ld.InputError, match=r"takes x\[1\] to .* slow coordinate"):
        ld.exact(model, 0.5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"walls": (1, 0)}, r"must be \(low, high\)"),
        ({"walls": (1, 2)}, "outside its walls"),
        ({"walls": 1}, "walls must be a pair"),
        ({"walls": [(0, 1)] * 3}, "each of the 2 coordinates"),
        ({"walls": (math.nan, 1)}, "a wall"),
        ({"walls": (0, 1), "period": [None, 1]}, "coordinate 1 has a period"),
        ({"walls": [None, (0, 1)], "noise": [1, 0]}, "coordinate 1 has no noise at its wall"),
    ],
)
def test_bad_walls(given, message):
    with pytest.raises(ld.InputError, match=message):
        ld.simulate(ld.Diffusion(spring, **{"noise": 1, "initial": [0.5, 0.5]} | given), 0, 2, 1)
