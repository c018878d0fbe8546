"""Faults that users report against other simulators."""

import numpy as np
import pytest
from scipy.linalg import expm
from xarray.testing import assert_equal

import ldtools as ld
from ldtools.cloning.run import Run
from ldtools.cloning.weighted import Weighted
from ldtools.core.population import clones_in
from ldtools.core.tilted import Tilted
from ldtools.execution.realizations import Realizations
from tests import known

DEAD_END = ld.Chain([[0, 1], [0, 0]])


def assert_unbiased(ds, log_Z, relative_error):
    """The mean of e^{tΨ} against ⟨e^{−sO}⟩, within four standard errors that must be small."""
    ratio = np.exp(ds.psi * ds.t - log_Z)
    error = ratio.std("realization") / np.sqrt(ds.sizes["realization"])
    assert (error < relative_error).all()
    assert (abs(ratio.mean("realization") - 1) <= 4 * error + 1e-9).all()


def log_Z(model, s, times):
    matrix, start = known.dense_generator(model, s)
    shift = np.linalg.eigvals(matrix).real.max()
    matrix -= shift * np.eye(len(matrix))
    return np.array([shift * t + np.log(expm(matrix * t)[start].sum()) for t in times])


@pytest.mark.parametrize("s", [-0.5, 0.5, 3.0])
def test_a_state_with_no_way_out(s):
    assert ld.exact(DEAD_END, s).psi == pytest.approx(0, abs=1e-12)
    best = ld.estimate(DEAD_END, s, atol=1e-6, seed=1)
    assert best.reliable
    assert best.psi == pytest.approx(0, abs=1e-9)
    t = np.array([1.0, 50.0])
    ds = ld.simulate(DEAD_END, s, 2000, 50, realizations=160, t=t, seed=1)
    assert_unbiased(ds, np.log(np.exp(-t) + np.exp(-s) * (1 - np.exp(-t))), 0.01)


@pytest.mark.parametrize("scheme", ["continuous", "discrete", "growing"])
def test_every_scheme_stops_growing_in_a_state_with_no_way_out(scheme):
    ds = ld.simulate(DEAD_END, 0.3, 200, 80, 40, t=[40, 80], scheme=scheme, seed=1)
    growth = (ds.psi * ds.t).values
    assert growth[:, 0] == pytest.approx(growth[:, 1], abs=1e-12)
    assert_unbiased(ds, -0.3, 0.01)


@pytest.mark.parametrize("kernel", ["lockstep", "rejection_free"])
def test_the_contact_process_without_a_field_dies_out(kernel):
    model, t = ld.model("contact", L=4, h=0.0), [2, 100]
    ds = ld.simulate(model, 0.05, 2000, 100, 100, t=t, kernel=kernel, seed=1)
    assert_unbiased(ds, log_Z(model, 0.05, t), 0.01)
    assert ld.exact(model, 0.2).psi == pytest.approx(0, abs=1e-12)
    assert ld.estimate(model, 0.2, atol=1e-6, seed=1).psi == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("kernel", ["lockstep", "rejection_free"])
def test_sums_of_rates_do_not_drift(kernel):
    """verification/resume.py does this over 10⁹ jumps."""
    assert drift(kernel, jumps=2e6) < 1e-12


def drift(kernel, jumps):
    """How far kept sums stray from fresh ones, over the largest rate. A negative rate fails."""
    rates = np.geomspace(1e-8, 1e8, 17)
    rules = [ld.Rule("0", "1", rates * np.pi / 3), ld.Rule("1", "0", rates / np.e)]
    model = ld.Lattice(17, rules, initial="0" * 17)
    times = np.array([jumps / 1e7])
    job = Realizations(Tilted(model, 1e-3), Weighted(kernel), times, 1, {"s": 1e-3, "N_c": 8})
    run, worst = job.begin(0, 8), 0.0
    for _ in run.pieces():
        sums = run.population.sums
        escape, local_energy = job.process.rates(run.states())
        assert (sums[:, 0] > 0).all()
        assert kernel == "lockstep" or np.array_equal(sums[:, 0], escape)
        worst = max(worst, np.abs(sums[:, 1] - local_energy).max() / 1e8)
        if run.jumps >= jumps:
            return worst
    raise AssertionError("the run was too short")


@pytest.mark.parametrize("kernel", ["lockstep", "rejection_free"])
def test_a_slow_rate_survives_the_fast_ones(kernel):
    """Once rates of 1e8 are gone, a sum kept by additions would be wrong by more than 1e-8."""
    rules = [ld.Rule("2", "1", 1e8 * np.linspace(0.3, 1, 5)), ld.Rule("1", "0", 1e-8)]
    system = Tilted(model := ld.Lattice(5, rules, initial="2" * 5), 0.01).propagator
    random = np.array([1, 0x9E3779B97F4A7C15], np.uint64)
    run = Run(Weighted(kernel), clones_in(system, model.starts), 8, np.array([1e-5, 2e-5]), random)
    list(run.pieces())
    assert run.population.sums[:, 0] == pytest.approx(5e-8 * np.exp(-0.01), rel=1e-12, abs=0)
    assert run.population.sums[:, 1] == pytest.approx(5e-8 * np.expm1(-0.01), rel=1e-12, abs=0)


def _goes_wrong(x, p, out):
    if x[0] == p[1] and p[0] == 0:
        raise ValueError("my own mistake")
    out[0] = p[0] if x[0] == p[1] else 1.0


def goes_wrong(rate, at):
    """A counter whose rate is 1 until it reaches `at`. A rate of 0 stands for an exception."""
    return ld.Process(_goes_wrong, [[1]], initial=[0], parameters=[rate, at])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "message"), [(-1.0, r"-1\.0 as a rate.*\[5000\]"), (0.0, "my own mistake")]
)
def test_a_bad_rate_deep_in_a_run(rate, message):
    for scheme in ("weighted", "continuous"):
        with pytest.raises(ld.SimulationError, match=f"s=0.0, N_c=4, realization=0: .*{message}"):
            ld.simulate(goes_wrong(rate, 5000), 0.0, 4, 1e4, scheme=scheme)


def test_a_rate_of_nan_deep_in_a_run():
    def rates(x, p, out):
        out[0] = np.sqrt(4999.5 - x[0])

    with pytest.raises(ld.SimulationError, match=r"nan as a rate.*\[5000\]"):
        ld.simulate(ld.Process(rates, [[1]], initial=[0]), 0.0, 4, 1e4)


@pytest.mark.slow
def test_an_explosion():
    def rates(x, p, out):
        out[0] = float(x[0]) ** 2

    with pytest.raises(ld.SimulationError, match="explodes"):
        ld.simulate(ld.Process(rates, [[1]], initial=[1]), 0.0, 4, 100, seed=1)


def test_runs_that_fail_leave_the_others(tmp_path):
    call = {"s": [-2.0, 0.0, 1.0], "N_c": 2, "T": 25, "realizations": 30, "seed": 1}
    with pytest.raises(ld.SimulationError, match=r"s=-2\.0, N_c=2, realization=0") as caught:
        ld.simulate(goes_wrong(-1.0, 30), **call, checkpoint=tmp_path)
    partial = caught.value.partial
    never, sometimes, always = partial.finished.sum("realization").values
    assert never == 0 < sometimes < always == 30
    assert_equal(partial.psi, ld.simulate(goes_wrong(1.0, 30), **call).psi.where(partial.finished))
    assert_equal(ld.load(tmp_path), partial)


def test_a_point_of_estimate_that_fails_leaves_the_others():
    def rates(x, p, out):
        out[0], out[1] = 1.0 if x[0] < 40 else -1.0, x[0]

    model = ld.Process(rates, [[1], [-1]], initial=[0], a=[1, 0])
    with pytest.raises(ld.SimulationError, match=r"s=-5\.0: .*-1\.0 as a rate") as caught:
        ld.estimate(model, [-5, 0.1], seed=1)
    assert caught.value.partial.finished.values.tolist() == [False, True]
    assert caught.value.partial.psi[1] == pytest.approx(np.expm1(-0.1), rel=1e-9)


@pytest.mark.parametrize("s", [-30.0, 30.0])
def test_a_huge_bias(s):
    model = ld.model("contact", L=4)
    true = np.linalg.eigvals(known.dense_generator(model, s)[0]).real.max()
    assert ld.exact(model, s).psi == pytest.approx(true, rel=1e-9)
    best = ld.estimate(model, s, seed=1)
    assert best.reliable
    assert abs(best.psi - true) <= 4 * best.psi_err + 1e-9 * abs(true) <= 5e-3 * abs(true)


@pytest.mark.slow
def test_simulate_at_a_huge_bias_is_right_or_says_why_not():
    model, t = ld.model("contact", L=4), [1e-12]
    ds = ld.simulate(model, -30, 1000, t[0], 100, t=t, seed=1)
    assert_unbiased(ds, log_Z(model, -30, t), 0.03)
    with pytest.raises(ld.SimulationError, match="never end"):
        ld.simulate(model, -30, 10, 100, seed=1)
    with pytest.warns(ld.ReliabilityWarning, match="no clone ever left"):
        assert ld.simulate(model, 30, 10, 10, t=10, seed=1).psi == pytest.approx(-4)
    with pytest.raises(ld.InputError, match="overflows"):
        ld.simulate(model, -800, 10, 1)


@pytest.mark.parametrize("s", [-1.0, 1.0])
@pytest.mark.parametrize("kernel", ["lockstep", "rejection_free"])
def test_a_huge_b(s, kernel):
    """Weights of e^{±10⁵}, which no float holds."""
    rules, t = [ld.Rule("0", "1"), ld.Rule("1", "0")], [10]
    model = ld.Lattice(2, rules, initial="01", b={"0": 1e4, "1": 1e4 + 1})
    ds = ld.simulate(model, s, 500, 10, 400, t=t, kernel=kernel, seed=1)
    assert_unbiased(ds, log_Z(model, s, t), 0.03)


@pytest.mark.parametrize("s", [-1.0, 1.0])
def test_a_b_that_differs_hugely_between_states(s):
    best = ld.estimate(ld.Chain([[0, 1], [1, 0]], a=0, b=[0, 1e4]), s, seed=1)
    assert best.reliable
    assert best.psi == pytest.approx(np.linalg.eigvalsh([[-1, 1], [1, -1 - s * 1e4]])[-1], rel=1e-9)


@pytest.mark.slow
def test_no_two_replicas_share_a_stream(tmp_path):
    model = ld.model("contact", L=6)
    call = {"model": model, "s": [0.1, 0.1 + 1e-12], "N_c": 10, "T": 3, "t": 3, "workers": 2}
    ld.simulate(**call, realizations=50, seed=0, checkpoint=tmp_path)
    restarted = ld.simulate(**call, realizations=100, seed=0, checkpoint=tmp_path)
    others = [ld.simulate(**call, realizations=100, seed=seed) for seed in (1, 2**64, None, None)]
    values = np.array([ds.psi for ds in (restarted, *others)]).round(10)
    assert len(np.unique(values)) == values.size
    assert_equal(ld.simulate(**call, realizations=100, seed=0), restarted)
    assert restarted.attrs["seed"] == "0"
    assert ld.estimate(model, 0.1, seed=0).identical(ld.estimate(model, 0.1, seed=0))


@pytest.mark.parametrize("resample_below", [0.0, 0.9, 1.0])
def test_the_normalisation_holds_however_often_clones_are_resampled(resample_below):
    model, t = ld.model("contact", L=4), [0.5, 2.0]
    options = {"interval": 0.1, "resample_below": resample_below}
    ds = ld.simulate(model, 0.3, 100, 2, 1500, t=t, seed=1, **options)
    low, high = {0.0: (0, 0), 0.9: (0.5, 10), 1.0: (15, 20)}[resample_below]
    assert low <= ds.resamplings.mean() <= high
    assert_unbiased(ds, log_Z(model, 0.3, t), 0.005)
