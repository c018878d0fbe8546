"""The slow checks of long runs, with real kills of real processes. About twenty minutes.

    python -m verification.resume               # all
    python -m verification.resume kills drift   # only these

It stops at the first check that fails.
"""

import argparse
import contextlib
import multiprocessing
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from xarray.testing import assert_identical

import ldtools as ld
from benchmarks.long_runs import dask_client
from ldtools.cli.study import read_study
from tests.long_runs.test_faults import drift as drift_of

KILLS = 20
HEAD = 'seed = 1\nworkers = 1\n[model]\nname = "contact"\nL = 100\n[grid]\n'
STUDIES = {
    # Runs of the larger N_c outlast every process, so they end only if saved in mid-run.
    "simulate": HEAD + "s = [-0.1, 0.01]\nN_c = [20, 5000]\nT = 5000\nrealizations = 3",
    "estimate": HEAD + "s = [-0.1, -0.05]\n[estimate]\nrtol = 2.5e-7\nmax_seconds = 36000",
}
SHORT = HEAD + "s = -0.1\nN_c = [20, 2000]\nT = 1800\nrealizations = 4"


def written(folder: Path, text: str) -> Path:
    (path := folder / "study.toml").write_text(text)
    return path


def uninterrupted(path: Path, **running: Any) -> Any:
    study = read_study(path)
    return getattr(ld, study.call)(**study.arguments, **running)


def start(path: Path, **options: Any) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "ldtools", "run", str(path)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)


def last_written(folder: Path, pattern: str) -> float:
    with contextlib.suppress(FileNotFoundError):
        return max((path.stat().st_mtime for path in folder.glob(pattern)), default=0.0)
    return 0.0


def kills(folder: Path) -> None:
    moments = random.Random(1)
    for name, text in STUDIES.items():
        (own := folder / name).mkdir()
        path, began = written(own, text), time.monotonic()
        whole = uninterrupted(path, workers=1)
        seconds, killed, in_mid_run = time.monotonic() - began, 0, 0
        kept = own / "study.checkpoint"
        while killed < KILLS:
            # Half of the kills come after the process has begun, and half after it has saved work.
            awaited = "*/*.npz" if killed % 2 else "*.json"
            launched, process = time.time(), start(path)
            while process.poll() is None and last_written(kept, awaited) < launched:
                time.sleep(0.02)
            try:
                process.wait(moments.uniform(0, 1.5))
                raise AssertionError(f"{name} ended after {killed} kills: make it longer")
            except subprocess.TimeoutExpired:
                process.send_signal(signal.SIGKILL)
                process.wait()
            killed += 1
            in_mid_run += any(kept.glob("*/*paused*"))
            ld.load(kept)
        began = time.monotonic()
        assert (status := start(path).wait()) == 0, status
        rest = time.monotonic() - began
        assert_identical(ld.load(own / "study.nc"), whole)
        print(
            f"{name}, {seconds:.0f} s of work: identical after {killed} kills, of which "
            f"{in_mid_run} left a run in mid-course; the rest took {rest:.0f} s"
        )


def sharing(folder: Path) -> None:
    path = written(folder, SHORT)
    assert [process.wait() for process in [start(path), start(path)]] == [0, 0]
    for result in ("study.nc", "study.checkpoint"):
        assert_identical(ld.load(folder / result), uninterrupted(path))
    print("two processes on one folder: identical")


def full_disk(folder: Path) -> None:
    """A limit on the size of files stands in for it."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    path = written(folder, SHORT.replace("T = 1800", "T = 10"))
    whole, process = uninterrupted(path), start(path, preexec_fn=limit, stderr=subprocess.PIPE)
    message = process.communicate()[1].decode()
    assert process.returncode and "cannot write" in message, message
    assert not (folder / "study.nc").exists()
    assert_identical(ld.load(folder / "study.checkpoint"), whole)
    print(f"an output that does not fit costs no work: {message.strip()}")


def executors(folder: Path) -> None:
    path = written(folder, SHORT)
    one = uninterrupted(path, workers=1)
    assert_identical(uninterrupted(path, workers=2), one)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_identical(uninterrupted(path, executor=pool), one)
    with dask_client(2) as client:
        assert_identical(uninterrupted(path, executor=client), one)
        for checkpoint in (None, folder / "kept"):
            client.wait_for_workers(2)
            pid = next(iter(client.run(os.getpid).values()))
            (timer := threading.Timer(1.0, os.kill, (pid, signal.SIGKILL))).start()
            assert_identical(uninterrupted(path, executor=client, checkpoint=checkpoint), one)
            assert timer.finished.is_set()
    print("1 thread, 2 threads, a process pool, dask, and dask with a worker killed: identical")


def drift(folder: Path) -> None:
    for kernel in ("lockstep", "rejection_free"):
        worst = drift_of(kernel, jumps=1e9)
        print(f"{kernel}, 10⁹ jumps: sums stray by at most {worst:.1e} of the largest rate")
        assert worst < 1e-12


CHECKS = {check.__name__: check for check in (kills, sharing, full_disk, executors, drift)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checks", nargs="*", help=", ".join(CHECKS))
    for name in parser.parse_args().checks or CHECKS:
        with tempfile.TemporaryDirectory() as scratch:
            CHECKS[name](Path(scratch))
