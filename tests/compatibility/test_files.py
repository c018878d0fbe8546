"""What each release stored opens whole, and can be rerun, combined and resumed."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ldtools as ld
from tests.compatibility import studies

RELEASES = Path(__file__).parent / "releases"


def version(path):
    """Of the release that wrote the file."""
    return json.loads(ld.load(path.parent / "exact.nc").attrs["versions"])["ldtools-cloning"]


def each(*patterns):
    paths = sorted(path for pattern in patterns for path in RELEASES.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def assert_same_numbers(new, old):
    xr.testing.assert_allclose(new[list(old)], old, rtol=1e-9, atol=1e-12)


def gone_on_with(path, copy, **arguments):
    """The result and its warnings, of which the first must name a release that is not this one."""
    shutil.copytree(path, copy)
    with warnings.catch_warnings(record=True, action="always") as said:
        result = getattr(ld, path.stem.partition("-")[0])(**arguments, checkpoint=copy)
    messages = [str(one.message) for one in said if one.category is ld.ReliabilityWarning]
    if version(path) == ld.__version__:
        assert not messages
    else:
        assert f"begun with release {version(path)}" in messages[0]
    return result, messages


def resumed(path, folder, **arguments):
    result, messages = gone_on_with(path, copy := folder / "copy", **arguments)
    call = getattr(ld, result.attrs["call"])
    with warnings.catch_warnings(action="ignore", category=ld.ReliabilityWarning):
        xr.testing.assert_identical(call(**arguments, checkpoint=copy), result)
    return result, messages


@each("*.nc")
def test_an_archive_opens_whole(path, tmp_path):
    loaded, plain = ld.load(path), xr.load_dataset(path)
    del plain.attrs["ldtools_format"]
    xr.testing.assert_identical(loaded, plain)
    ld.save(loaded, tmp_path / "again.nc")
    xr.testing.assert_identical(ld.load(tmp_path / "again.nc"), plain)


@pytest.mark.compatibility
@each("simulate-*.nc", "combine.nc", "estimate-*.nc", "exact.nc", "solve*.nc")
def test_a_rerun_gives_the_same_numbers(path):
    stored = ld.load(path)
    own_code = {"model": studies.COIN} if "simulator" in path.stem else {}
    assert_same_numbers(ld.rerun(stored, **own_code), stored)


@pytest.mark.compatibility
@pytest.mark.parametrize("path", [RELEASES / x / "biased.nc" for x in ("99eb40d", "25dbcbd")])
def test_where_the_search_has_changed_a_rerun_gives_fresh_numbers_and_says_so(path):
    stored = ld.load(path)
    with pytest.warns(ld.ReliabilityWarning, match="algorithm has changed"):
        fresh = ld.rerun(stored)
    assert (fresh.observable != stored.observable).all()
    error = np.hypot(fresh.observable_err, stored.observable_err)
    assert (abs(fresh.observable - stored.observable) < 4 * error).all()


@each("estimate-lattice.nc")
def test_an_estimate_combines_with_a_new_one_and_lends_its_guide(path):
    stored = ld.load(path)
    guide = ld.Guide.from_result(stored.sel(s=0.2))
    both = ld.combine([stored, ld.estimate(studies.CONTACT, 0.3, 1e-2, guide=guide, seed=1)])
    assert_same_numbers(both.sel(s=stored.s), stored)
    assert both.psi_floor.isnull().values.tolist() == [*["psi_floor" not in stored] * 2, False]
    assert_same_numbers(ld.rerun(both), both)


@each("*.checkpoint")
def test_a_checkpoint_opens_whole(path):
    then = ld.load(path.with_suffix(".loaded"))
    xr.testing.assert_identical(ld.load(path)[list(then)], then)


@each("simulate.checkpoint")
def test_a_checkpoint_of_simulate_goes_on_to_more_runs(path, tmp_path):
    wider = studies.CHECKPOINTS["simulate"] | {"realizations": 4}
    assert_same_numbers(resumed(path, tmp_path, **wider)[0], ld.simulate(**wider))


@each("estimate.checkpoint")
def test_a_checkpoint_of_estimate_keeps_its_answers(path, tmp_path):
    result, said = resumed(path, tmp_path, **studies.CHECKPOINTS["estimate"])
    assert_same_numbers(result, ld.load(path.with_suffix(".loaded")))
    assert any("could miss a phase" in text for text in said) == (path.parent.name == "99eb40d")


@pytest.mark.compatibility
@each("simulate-killed.checkpoint")
def test_a_killed_simulate_is_finished(path, tmp_path):
    arguments = studies.KILLED["simulate"] | {"seed": 1}
    assert_same_numbers(resumed(path, tmp_path, **arguments)[0], ld.simulate(**arguments))


@pytest.mark.compatibility
@each("estimate-killed.checkpoint")
def test_a_killed_estimate_is_finished(path, tmp_path):
    found, _ = gone_on_with(path, tmp_path / "copy", **studies.KILLED["estimate"])
    assert found.reliable.all()
    assert (
        abs(found.psi - ld.exact(studies.CONTACT, found.s).psi) <= 4 * found.psi_err + 1e-12
    ).all()
