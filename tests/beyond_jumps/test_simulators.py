"""Simulators: right values, the same numbers on any executor, and the faults of a step."""

import math
import random
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import ldtools as ld
from tests import known

TENT = known.tent_map(0.3)


def walk(x, rng):
    move = rng.standard_normal()
    return x + move, move


@pytest.mark.parametrize(
    ("solved", "s"), [(TENT, -1.0), (TENT, 1.0), (known.autoregressive(0.5, 2), 0.2)]
)
def test_estimates_match_closed_forms(solved, s):
    found = ld.estimate(solved.model, s, 5e-3, seed=1)
    assert found.reliable
    assert abs(found.psi - solved.psi(s)) < 4 * found.psi_err < 0.02 * abs(solved.psi(s))


@pytest.mark.slow
@pytest.mark.parametrize(("s", "psi"), [(-1, 0.0964720683), (1, 0.0232803425)])
def test_a_process_with_memory(s, psi):
    solved = known.semi_markov(dt=4.0)
    assert solved.psi(s) == pytest.approx(psi, abs=1e-10)
    found = ld.estimate(solved.model, s, 1e-2, max_seconds=600, seed=1)
    assert found.reliable
    assert abs(found.psi - psi) < 4 * found.psi_err < 0.04 * psi


def test_psi_is_per_unit_of_time():
    runs = ld.simulate(
        ld.Simulator(walk, initial=0.0, dt=0.25), 0.5, 100, 5, realizations=40, seed=1
    )
    growth = np.exp(5 * (runs.psi.isel(t=-1) - 0.5))
    assert abs(growth.mean() - 1) < 4 * growth.std() / math.sqrt(40) < 0.2


@pytest.mark.slow
def test_the_biased_mean_is_the_slope_of_psi():
    found = ld.biased(TENT.model, -0.5, 5e-3, seed=1)
    slope = (TENT.psi(-0.5 - 1e-6) - TENT.psi(-0.5 + 1e-6)) / 2e-6
    assert found.reliable
    assert abs(found.observable - slope) < 4 * found.observable_err < 0.02 * slope


@pytest.mark.slow
def test_a_history_follows_the_map():
    x = ld.trajectory(TENT.model, -1, 50, seed=1).state.values.ravel()
    assert np.where(x < 0.3, x / 0.3, (1 - x) / 0.7)[:-1] == pytest.approx(x[1:], abs=1e-5)


def test_threads_that_share_one_population_give_the_same_numbers():
    model = known.autoregressive(0.5, 3).model
    alone = ld.simulate(model, 0.3, 20, 10, seed=1, workers=1)
    with ThreadPoolExecutor(3) as pool:
        assert ld.simulate(model, 0.3, 20, 10, seed=1, executor=pool).psi.equals(alone.psi)


@pytest.mark.slow
def test_processes_that_share_one_population_give_the_same_numbers():
    model = ld.Simulator(lambda x, rng: (x / 2 + rng.normal(size=2), x @ x), initial=np.zeros(2))
    alone = ld.simulate(model, 0.3, 20, 10, seed=1, workers=1)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert ld.simulate(model, 0.3, 20, 10, seed=1, executor=pool).psi.equals(alone.psi)


def test_too_small_a_budget_says_what_is_needed():
    def costly(x, rng):
        time.sleep(0.01)
        return walk(x, rng)

    with pytest.warns(ld.ReliabilityWarning, match="a checked one takes about"):
        found = ld.estimate(ld.Simulator(costly, initial=0.0), 0.5, max_seconds=0.3, seed=1)
    assert not found.reliable


SHARED, HIDDEN, COUNTER = np.zeros(1), np.random.default_rng(0), [0]


def overwrites(x, rng):
    SHARED[:] = x + rng.normal()
    return SHARED, SHARED[0]


def counts(x, rng):
    COUNTER[0] += 1
    return x, COUNTER[0] * rng.random()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, rng: (x, np.random.normal()), "global generator of numpy"),  # noqa: NPY002
        (lambda x, rng: (x, rng.normal() + random.random()), "global generator of numpy"),
        (lambda x, rng: (x, HIDDEN.normal()), "draw every random number from the rng"),
        (overwrites, "clones share a part of their state"),
        (counts, "keep all that changes in the state"),
        (lambda x, rng: (3.9 * x * (1 - x), x), "never part.*add noise"),
        (lambda x, rng: (3.9 * x * (1 - x) + 1e-30 * rng.normal(), x), "lost in rounding"),
        (lambda x, rng: x + rng.normal(), r"must return \(state, increment"),
        (lambda x, rng: (x, math.nan), "gave nan"),
    ],
)
def test_a_step_that_cloning_cannot_use_is_refused(step, message):
    with pytest.raises(ld.InputError, match=message):
        ld.simulate(ld.Simulator(step, initial=0.3), 0.1, 10, 5, seed=1)


def test_a_state_that_no_file_can_hold_is_refused_before_the_run(tmp_path):
    model = ld.Simulator(lambda state, rng: (state, rng.normal()), initial=(0.0, math.sin))
    with pytest.raises(ld.InputError, match="checkpoint"):
        ld.simulate(model, 0.1, 10, 5, checkpoint=tmp_path / "run")


def test_a_stored_result_is_rerun_only_with_its_model(tmp_path):
    found = ld.estimate(TENT.model, 0.5, 5e-2, seed=1)
    ld.save(found, tmp_path / "tent.nc")
    stored = ld.load(tmp_path / "tent.nc")
    assert ld.rerun(stored, model=TENT.model).psi == found.psi
    with pytest.raises(ld.InputError, match="model="):
        ld.rerun(stored)


@pytest.mark.parametrize("call", [ld.exact, ld.doob, ld.dmrg, ld.learn_guide])
def test_calls_that_must_look_inside_refuse_by_name(call):
    with pytest.raises(ld.InputError, match="Simulator"):
        call(TENT.model, 0.5)
