"""Simulators on which short runs would give a wrong value with a small error."""

import functools
import math

import numpy as np
import pytest

import ldtools as ld


def with_mode(memory):
    """White noise and a slow mode, which each give half of ψ = s²."""

    def step(x, rng):
        x += (rng.normal() - x) / memory
        return x, x + rng.normal()

    return ld.Simulator(step, initial=0.0)


@pytest.mark.slow
def test_a_memory_far_longer_than_the_runs_is_named():
    with pytest.warns(ld.ReliabilityWarning, match="a memory of about"):
        found = ld.estimate(with_mode(1000), 0.3, 1e-2, seed=2, workers=1, max_seconds=3)
    assert not found.reliable


@pytest.mark.slow
def test_runs_outlast_a_memory_that_can_be_afforded():
    found = ld.estimate(with_mode(40), 0.1, 2e-2, seed=1, workers=1, max_seconds=600)
    assert found.reliable
    assert found.duration > 600
    assert abs(found.psi - 0.01) < 4 * found.psi_err < 1e-3


def independent(method, arguments, state, rng):
    return state, float(getattr(rng, method)(*arguments))


def estimated(s, method, *arguments):
    model = ld.Simulator(functools.partial(independent, method, arguments), initial=0)
    return ld.estimate(model, s, 1e-2, seed=1, workers=1, max_seconds=600)


@pytest.mark.parametrize(
    "law",
    [(-0.1, "standard_t", 5), pytest.param((-0.2, "lognormal", 0, 0.5), marks=pytest.mark.slow)],
    ids=lambda law: law[1],
)
def test_a_heavy_tail_is_named(law):
    with pytest.warns(ld.ReliabilityWarning, match="may well be infinite"):
        assert not estimated(*law).reliable


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_an_exponential_tail_is_not(shape):
    found = estimated(-0.3, "gamma", shape)
    assert found.reliable
    assert abs(found.psi + shape * math.log(0.7)) < 4 * found.psi_err


@pytest.mark.slow
def test_runs_in_which_the_observable_never_changes_are_no_evidence():
    def step(x, rng):
        return x + 1 + rng.normal(), float(abs(x) < 1)

    with pytest.warns(ld.ReliabilityWarning, match="never changed"):
        found = ld.estimate(ld.Simulator(step, initial=20.0), -5, atol=1e-2, seed=1)
    assert not found.reliable


class WithView:
    def __init__(self, rng=None):
        self.y = np.zeros(2)
        self.position = self.y[:1]


@pytest.mark.parametrize("initial", [WithView, WithView()], ids=["function", "object"])
def test_a_link_that_a_copy_would_cut_is_refused(initial):
    def linked(state, rng):
        state.y[0] = 0.5 * state.position[0] + rng.normal()
        return state, state.y[0]

    def harmless(state, rng):
        state.y[0] = 0.5 * state.y[0] + rng.normal()
        return state, state.y[0]

    with pytest.raises(ld.InputError, match="share their memory"):
        ld.simulate(ld.Simulator(linked, initial=initial), 0.3, 4, 4)
    assert np.isfinite(ld.simulate(ld.Simulator(harmless, initial=initial), 0.3, 4, 4).psi).all()


def test_a_generator_in_the_state_is_refused_unless_it_is_seeded_anew():
    def kept(own, rng):
        return own, 0.8 * own.normal() + 0.6 * rng.normal()

    def seeded(own, rng):
        return kept(np.random.default_rng(rng.integers(2**63)), rng)

    with pytest.raises(ld.InputError, match="generator that is kept in the state"):
        ld.simulate(ld.Simulator(kept, initial=np.random.default_rng(5)), 0.3, 4, 4)
    runs = ld.simulate(ld.Simulator(seeded, initial=np.random.default_rng(5)), 0.3, 4, 4)
    assert np.isfinite(runs.psi).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldtools.errors.ReliabilityWarning")
def test_a_hurried_first_call_does_not_spare_a_checkpoint_the_look_at_the_tail(tmp_path):
    model = ld.Simulator(functools.partial(independent, "lognormal", (0, 0.7)), initial=0)
    for seconds in (0.1, 10):
        settings = {"seed": 1, "workers": 1, "checkpoint": tmp_path, "max_seconds": seconds}
        found = ld.estimate(model, -0.15, 1e-2, **settings)
    assert "may well be infinite" in found.reason.item()
