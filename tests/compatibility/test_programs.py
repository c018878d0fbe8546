"""Programs written against each release still run. The release is taken from git's history."""

import json
import os
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import pytest

HERE = Path(__file__).parent
pytestmark = pytest.mark.compatibility


@pytest.fixture(scope="module", params=sorted(p.name for p in (HERE / "releases").iterdir()))
def release(request, tmp_path_factory):
    return unpacked(request.param, tmp_path_factory.mktemp("release"))


def unpacked(commit, folder):
    archive = ["git", "archive", "--output", folder / "all.tar", commit]
    subprocess.run(archive, cwd=HERE.parents[1], check=True)
    with tarfile.open(folder / "all.tar") as files:
        files.extractall(folder, filter="data")
    return folder


def python(*arguments, cwd, first=""):
    """With the modules of the folder `first` in the place of those installed."""
    environment = os.environ | {"PYTHONPATH": str(first)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def register_built_in_models(release):
    """As installing it would have."""
    points = tomllib.loads((release / "pyproject.toml").read_text("utf-8"))["project"]
    lines = [f"{k} = {v}" for k, v in points.get("entry-points", {}).get("ldtools", {}).items()]
    (about := release / "ldtools_cloning-0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: ldtools-cloning\nVersion: 0\n")
    (about / "entry_points.txt").write_text("\n".join(["[ldtools]", *lines]))


def takes_every_call(old, new):
    """Old parameters keep their place, kind and default, and new ones are optional."""
    by_place = [p for p in old if p[1].startswith("POSITIONAL")]
    added = [p for p in new if p not in old and not p[1].startswith("VAR")]
    kept = new[: len(by_place)] == by_place and all(p in new for p in old)
    return kept and all(default is not None for *_, default in added)


def test_the_check_of_signatures_can_fail():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert takes_every_call([a], [a, b])
    for old, new in [([a, b], [a]), ([b], [a, b]), ([], [a]), ([b], [[*b[:2], "2"]])]:
        assert not takes_every_call(old, new)


def test_every_public_name_argument_and_flag_is_kept(release, tmp_path):
    register_built_in_models(release)
    script = HERE / "interface.py"
    old = json.loads(python(script, cwd=tmp_path, first=release))
    new = json.loads(python(script, cwd=tmp_path))
    assert {"ld.estimate", "ld.Guide.from_result", "ldtools estimate --rtol"} <= old.keys()
    assert not old.keys() - new.keys()
    assert not [name for name in old if old[name] and not takes_every_call(old[name], new[name])]


def test_the_examples_of_its_manual_run(release, tmp_path):
    assert "estimate.md" in python(release / "docs" / "run_examples.py", cwd=tmp_path)


def test_its_plugins_pass_their_own_tests(release):
    plugins = sorted(release.glob("plugins/ldtools-*"))
    assert plugins
    for plugin in plugins:
        module = plugin.name.replace("-", "_")
        where = f"import {module}; print({module}.__file__)"
        assert Path(python("-c", where, cwd=plugin, first=plugin)).is_relative_to(plugin)
        # Their slow tests have a limit on time, and so measure the machine.
        python("-m", "pytest", "-qm", "not slow", "-c", "pyproject.toml", cwd=plugin, first=plugin)
