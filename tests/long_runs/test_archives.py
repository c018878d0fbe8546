import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from xarray.testing import assert_allclose, assert_equal, assert_identical

import ldtools as ld
from ldtools import registry
from ldtools.storage import netcdf
from tests import known

CONTACT = ld.model("contact", L=6)
SMALL = {"model": CONTACT, "s": -0.1, "N_c": 20, "T": 5, "realizations": 3, "seed": 1}
SAMPLES = Path(__file__).parent / "formats"


def runs(**change):
    return ld.simulate(**SMALL | change)


@pytest.fixture
def stored(tmp_path):
    def through_a_file(ds):
        ld.save(ds, tmp_path / "result.nc")
        return ld.load(tmp_path / "result.nc")

    return through_a_file


def zeroed(ds, *names):
    return ds.assign({name: ds[name] * 0 for name in names})


@pytest.mark.parametrize(
    "change",
    [
        {"L": [4, 6], "s": [0.1, -0.1], "N_c": [10, 20], "seed": 2**80},
        {"seed": None, "realizations": [7, 2], "t": 3},
        {"scheme": "growing", "N_max": 100, "events": 16},
        {"scheme": "discrete", "dt": 0.1},
        {"model": known.random_lattice(np.random.default_rng(1), (2, 3))},
        {"model": known.random_chain(np.random.default_rng(1), 5), "guide": ld.Guide(range(5))},
    ],
)
@pytest.mark.slow
def test_rerun_needs_only_the_file(change, stored):
    ds = runs(**change)
    assert_identical(ld.rerun(stored(ds)), ds)


def test_rerun_computes_and_does_so_only_for_a_selection(computed):
    part = runs(s=[0.1, -0.1]).sel(s=0.1, realization=2, t=[1, 2])
    computed.clear()
    with pytest.warns(ld.ReliabilityWarning, match="other values of jumps, psi"):
        assert_equal(ld.rerun(zeroed(part, "psi", "jumps")), part)
    assert computed == [(0.1, 20, 2)]


@pytest.mark.filterwarnings("ignore:the result at")
@pytest.mark.parametrize("target", [{"rtol": 1e-3}, {"rtol": 1e-9, "max_seconds": 1.0}])
@pytest.mark.slow
def test_rerun_of_estimate_also_when_time_ran_out(target, stored):
    ds = ld.estimate(ld.model("contact", L=10), [-0.1, 0.2], seed=1, **target)
    assert np.isfinite(ds.psi).all()
    assert (ds.psi_err > target["rtol"] * abs(ds.psi)).all() == ("max_seconds" in target)
    assert_identical(ld.rerun(stored(ds)), ds)
    with pytest.warns(ld.ReliabilityWarning, match="psi, psi_err"):
        assert_equal(ld.rerun(zeroed(ds, "psi", "psi_err")), ds)


def test_rerun_of_exact(stored):
    ds = ld.exact(CONTACT, [0.1, 0.2], L=[3, 4], t=2.0)
    with pytest.warns(ld.ReliabilityWarning, match="psi, psi_finite"):
        assert_allclose(ld.rerun(zeroed(stored(ds), "psi", "psi_finite")), ds, rtol=1e-12)


def test_rerun_of_eigenvectors_and_of_a_choice_of_variables():
    ds = ld.exact(ld.model("contact", L=3), [0.1, 0.2], vectors=True, correlations=True)
    assert_identical(ld.rerun(ds), ds)
    part = ds[["right", "correlation_end"]]
    with pytest.warns(ld.ReliabilityWarning, match="correlation_end, right"):
        assert_equal(ld.rerun(zeroed(part, *part)), part)


@pytest.mark.slow
@pytest.mark.parametrize("guide", [False, ld.Guide([0.0, 0.1, 0.2])])
def test_rerun_of_biased_keeps_its_guide_and_uses_the_executor(guide, stored):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    model = known.random_chain(np.random.default_rng(1), 3)
    ds = ld.biased(model, -0.3, rtol=2e-3, seed=1, guide=guide)
    with Counting(1) as executor:
        assert_identical(ld.rerun(stored(ds), executor=executor), ds)
    assert executor.tasks


@pytest.mark.slow
def test_rerun_of_biased(stored):
    model = ld.model("contact", L=4)
    ds = ld.biased(model, -0.1, rtol=0.02, seed=1).isel(site=[1, 2])
    with pytest.warns(ld.ReliabilityWarning, match="density, observable"):
        assert_equal(ld.rerun(zeroed(stored(ds), "density", "observable")), ds)
    with pytest.raises(ld.InputError, match="your own function"):
        ld.rerun(ld.exact(model, 0.1, averages={"first": lambda x: x[0]}))


def test_rerun_asks_for_a_users_process(stored):
    ds = stored(runs(model=(queue := known.queue())))
    with pytest.raises(ld.InputError, match="Process, which is your own code"):
        ld.rerun(ds)
    with pytest.raises(ld.InputError, match=r"parameters\[0\] is 2.0"):
        ld.rerun(ds, model=known.queue(arrival=3.0))
    assert_identical(ld.rerun(ds, model=queue), ds)


def test_rerun_names_a_missing_plugin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(registry, "models", lambda: {"queue": known.queue})
        ds = runs(model=ld.model("queue", arrival=1.0))
        assert_identical(ld.rerun(ds), ds)
    with pytest.raises(ld.InputError, match="model 'queue' comes from a plugin"):
        ld.rerun(ds)
    with pytest.raises(ld.InputError, match="scheme 'gone' comes from a plugin"):
        ld.rerun(runs().assign_attrs(scheme="gone"))


def test_rerun_minds_a_changed_algorithm_only_if_the_numbers_change():
    ds = runs().assign_attrs(algorithm="older")
    assert_identical(ld.rerun(ds), ds)
    with pytest.warns(ld.ReliabilityWarning, match="algorithm has changed"):
        assert_identical(ld.rerun(ds.assign(psi=ds.psi.copy(data=ds.psi + 1e-6))), runs())


def test_rerun_and_combine_refuse_what_is_no_run():
    with pytest.raises(ld.InputError, match="comes from summary"):
        ld.rerun(runs().ld.summary())
    with pytest.raises(ld.InputError, match="coordinate realization"):
        ld.combine([runs().mean("realization", keep_attrs=True)])
    with pytest.raises(TypeError, match="list"):
        ld.combine(runs())


@settings(max_examples=10)
@given(st.sampled_from(["L", "s", "N_c", "realization"]), st.permutations(range(3)), st.booleans())
def test_parts_combine_into_the_whole(dim, order, scalar):
    whole = runs(L=[3, 4, 5], s=[-0.1, 0.0, 0.1], N_c=[2, 3, 4], T=1)
    parts = [whole.isel({dim: order[1:]}), whole.isel({dim: order[0] if scalar else order[:1]})]
    assert_identical(ld.combine(parts), whole)


def test_separate_calls_combine_into_one(stored):
    joined = ld.combine([runs(model=ld.model("contact", L=4, h=0.1)), stored(runs())])
    assert_equal(joined, runs(L=[4, 6]))
    assert_equal(ld.rerun(joined), joined)


def test_several_seeds_are_renumbered_and_remembered(stored):
    first, second = runs(seed=0), runs(seed=5)
    joined = stored(ld.combine([first, second]))
    assert joined.realization.values.tolist() == list(range(6))
    assert np.array_equal(joined.psi, np.concatenate([first.psi, second.psi]))
    assert_identical(ld.rerun(joined), joined)
    assert ld.combine([joined, runs(seed=5, realizations=[3])]).sizes["realization"] == 7
    with pytest.raises(ld.InputError, match=r"realization 0 of seed 5 at .* twice"):
        ld.combine([joined, second])
    assert "finished" not in ld.combine([first, runs(seed=5, s=0.1)])


def test_runs_that_have_lost_their_seeds_cannot_be_counted_twice():
    bare = ld.combine([runs(), runs(seed=2)])[["psi"]]
    with pytest.raises(ld.InputError, match="needs the variable seed"):
        ld.combine([bare, runs()[["psi"]]])


def test_other_sites_or_times_are_not_given_one_label():
    one, other = (ld.exact(CONTACT, s) for s in (0.1, 0.2))
    for sites in [(0, 3), ([0, 1], [2, 3]), (0, [0])]:
        with pytest.raises(ld.InputError, match="settings: site"):
            ld.combine([one.sel(site=sites[0]), other.sel(site=sites[1])])
    with pytest.raises(ld.InputError, match="settings: t"):
        ld.combine([runs().sel(t=5), runs(seed=2).sel(t=[5])])


def test_what_does_not_vary_gains_no_dimension():
    truth = ld.exact(CONTACT, -0.1).psi
    joined = ld.combine([runs(N_c=N_c).assign(psi_exact=truth) for N_c in (10, 20)])
    assert_equal(joined, runs(N_c=[10, 20]).assign(psi_exact=truth))
    *parts, whole = (ld.exact(CONTACT, s, vectors=True) for s in (0.1, [0.2], [0.1, 0.2]))
    assert_equal(ld.combine(parts), whole)


def test_holes_are_marked_and_can_be_filled():
    holed = ld.combine([runs(), runs(s=0.1, realizations=2)])
    assert holed.finished.values.tolist() == [[True] * 3, [True, True, False]]
    assert holed.psi.sel(s=0.1, realization=2).isnull().all()
    assert_equal(ld.rerun(holed), holed)
    assert_equal(ld.combine([holed, runs(s=0.1, realizations=[2])]), runs(s=[-0.1, 0.1]))


@pytest.mark.slow
def test_estimates_combine(stored):
    parts = [ld.estimate(CONTACT, s, seed=seed) for s, seed in [(0.2, 1), (-0.1, 2)]]
    joined = stored(ld.combine(parts))
    assert joined.psi.values.tolist() == [parts[1].psi, parts[0].psi]
    assert_identical(ld.rerun(joined), joined)
    with pytest.raises(ld.InputError, match="given twice"):
        ld.combine([joined, parts[0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"realizations": [2, 3]}, "realization 2 of seed 1 .* twice"),
        ({"model": ld.model("contact", L=6, h=0.2), "seed": 2}, "models: h is 0.1"),
        ({"model": ld.model("contact", L=8, h=0.2), "seed": 2}, "models: h is 0.1"),
        ({"model": ld.Chain([[0, 1], [1, 0]]), "seed": 2}, "different models"),
        ({"scheme": "continuous", "seed": 2}, "settings: scheme"),
        ({"T": 6, "seed": 2}, "settings: T"),
    ],
)
def test_combine_refuses(change, message):
    with pytest.raises(ld.InputError, match=message):
        ld.combine([runs(), runs(**change)])


def test_an_array_is_saved_as_a_dataset_of_one_variable(stored):
    psi = runs().psi
    assert_identical(stored(psi).psi, psi)
    assert_equal(stored(psi.rename(None)).value, psi)


@pytest.mark.slow
def test_a_large_file_opens_lazily(stored, tmp_path, monkeypatch):
    values = np.repeat(np.arange(5000.0)[:, None], 1000, axis=1)
    ld.save(xr.Dataset({"psi": (("realization", "t"), values)}), tmp_path / "large.nc")
    tracemalloc.start()
    with ld.load(tmp_path / "large.nc") as ds:
        assert ds.psi[4321].mean() == 4321
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 10
    monkeypatch.setattr(netcdf, "LAZY_ABOVE", 0)
    assert_identical(ld.rerun(stored(stored(runs()))), runs())


def test_bad_files_are_told_apart(tmp_path):
    ld.save(runs(), path := tmp_path / "runs.nc")
    whole = path.read_bytes()
    for length in (0, 5, 40, 1000, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ld.InputError, match="is truncated"):
            ld.load(path)
    path.write_bytes(whole[:-1500] + bytes(1500))
    with pytest.raises(ld.InputError, match="is damaged"):
        ld.load(path)
    path.write_text("s,psi\n0.1,-0.7\n")
    with pytest.raises(ld.InputError, match="not a netCDF file"):
        ld.load(path)
    for kind in ("NETCDF4", "NETCDF3_CLASSIC"):
        xr.Dataset({"x": ("x", [1.0], {"units": "days since never"})}).to_netcdf(path, format=kind)
        with pytest.raises(ld.InputError, match="not written by ldtools"):
            ld.load(path)
    path.write_bytes(whole)
    with netCDF4.Dataset(path, "a") as file:
        file.ldtools_format = netcdf.FORMAT_VERSION + 1
    with pytest.raises(ld.InputError, match="newer format"):
        ld.load(path)
    with pytest.raises(ld.InputError, match="not a checkpoint"):
        ld.load(tmp_path)


@pytest.mark.parametrize("version", range(1, netcdf.FORMAT_VERSION + 1))
def test_every_format_still_opens_whole(version):
    ds = ld.load(SAMPLES / f"{version}.nc")
    assert dict(ds.psi.sizes) == {"s": 2, "realization": 3, "t": 4}
    assert (ds.attrs["model_name"], ds.attrs["seed"], int(ds.N_c)) == ("contact", "1", 20)
    assert ds.jumps.values.tolist() == [[584, 603, 547], [477, 556, 523]]
    assert float(ds.psi.sum()) == pytest.approx(0.92142173407515, rel=1e-14)
    assert ld.combine([ds, ds.assign_attrs(seed="2")]).sizes["realization"] == 6
