"""`max_seconds` holds while a call is still setting up."""

import traceback

import pytest

import ldtools as ld
from ldtools import clock

pytestmark = pytest.mark.filterwarnings("ignore::ldtools.errors.ReliabilityWarning")


def traps(n):
    def drift(x, p, out):
        for k in range(len(x)):
            out[k] = -x[k]

    return ld.Diffusion(drift, 1.0, initial=[0.0] * n, b=lambda x, p: (x * x).sum())


def species(n):
    rules = [ld.Rule(x + y, y + x) for x in "012" for y in "012" if x != y]
    return ld.Lattice(3 * n, rules, initial="012" * n, periodic=False)


@pytest.mark.parametrize(
    ("call", "build", "loop"),
    [
        pytest.param(ld.dmrg, lambda: species(100), "sector.py", marks=pytest.mark.slow),
        pytest.param(ld.solve, lambda: species(100), "sector.py", marks=pytest.mark.slow),
        (ld.estimate, lambda: ld.model("contact", L=20_000), "tables.py"),
        (ld.biased, lambda: ld.model("contact", L=20_000), "tables.py"),
        pytest.param(ld.estimate, lambda: traps(12), "diffusion", marks=pytest.mark.slow),
    ],
)
def test_a_long_set_up_is_cut_short(call, build, loop, monkeypatch):
    """The counted clock moves on at each look, so the time runs out within the longest loop."""
    stopped = []
    monkeypatch.setattr(
        clock.OutOfTime,
        "__init__",
        lambda _: stopped.append(traceback.extract_stack()[-3].filename),
    )
    found = call(build(), 0.1, max_seconds=0.002 if loop == "diffusion" else 0.05, workers=1)
    assert any(loop in name for name in stopped)
    assert "time ran out" in found.reason.item()


def test_a_transition_keeps_to_its_time():
    coin = ld.Simulator(lambda x, rng: (0, float(rng.random() < 0.3)), initial=0)
    began = clock.now()
    assert not ld.transition(coin, (-2, 1), max_seconds=1, seed=1, workers=1).resolved
    assert clock.now() - began < 1.25
