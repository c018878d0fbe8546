"""The calls whose results, as each release wrote them, are kept in `releases/`.

To keep those of a new release, run this with that release installed:

    python -m tests.compatibility.studies tests/compatibility/releases/<commit>
"""

import subprocess
import sys
import time
from pathlib import Path

import ldtools as ld

CONTACT, CHAIN = ld.model("contact", L=6), ld.model("two_state", c=0.3)
SCHLOGL = ld.model("schlogl", volume=2, capacity=25)
RUNS = {"s": [-0.1, 0.2], "N_c": 20, "T": 4, "realizations": 3, "t": [2, 4], "seed": 1}
CHECKPOINTS = {
    "simulate": {"model": CONTACT, **RUNS},
    "estimate": {"model": CONTACT, "s": [-0.1, 0.2], "rtol": 1e-2, "seed": 1},
}
# These are killed on their way.
KILLED = {
    "simulate": {"model": CHAIN, "s": 0.1, "N_c": 10, "T": 6e7, "t": 6e7},
    "estimate": {"model": CONTACT, "s": [0.0, 0.2], "rtol": 1e-9, "max_seconds": 8},
}


def _coin(x, rng):
    return x, float(rng.random() < 0.3)


RING, COIN = ld.model("driven_ring"), ld.Simulator(_coin, initial=0)
STEPS = ld.DiscreteChain([[0.2, 0.8], [0.6, 0.4]], a=0, b=[0, 1])


def _further_kinds():
    from ldtools_quantum import Lindblad
    from ldtools_reactions import Reactions

    star = [[0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]]
    return {
        "graph": ld.Graph(star, CONTACT.rules, initial="1111"),
        "driven": ld.Driven([(1.0, CHAIN), (0.5, ld.model("two_state", c=0.6))]),
        "reactions": Reactions("make: -> M; 2\nlose: M -> ; 4*M\nM = 0", a={"make": 1}),
        "quantum": Lindblad([[0, 1], [1, 0]], [[[0, 2], [0, 0]]]),
    }


def results():
    for scheme in ("weighted", "continuous", "discrete", "fleming_viot"):
        yield f"simulate-{scheme}", ld.simulate(CONTACT, scheme=scheme, **RUNS)
    yield "simulate-growing", ld.simulate(CHAIN, -0.1, 1, 4, 3, scheme="growing", seed=1)
    guide = ld.learn_guide(CONTACT, 0.2, seed=1, width=3)
    yield "simulate-guided", ld.simulate(CONTACT, guide=guide, **RUNS)
    yield "simulate-process", ld.simulate(SCHLOGL, **RUNS)
    yield "combine", ld.combine([ld.simulate(CHAIN, **RUNS | {"seed": k}) for k in (1, 2)])
    for name, model in {"lattice": CONTACT, "chain": CHAIN, "process": SCHLOGL}.items():
        yield f"estimate-{name}", ld.estimate(model, [-0.05, 0.2], 1e-2, seed=1)
    yield "biased", (biased := ld.biased(CONTACT, [-0.1, 0.2], 0.03, seed=1))
    yield "rate_function", ld.rate_function(biased)
    yield "exact", ld.exact(CONTACT, [-0.1, 0.2], t=2, vectors=True, correlations=True)
    yield "cumulants", ld.cumulants(CONTACT)
    yield "steady_state", ld.steady_state(CHAIN)
    yield "transition", ld.transition(CONTACT, (0, 0.2))
    yield "trajectory", ld.trajectory(CONTACT, 0.2, 5, seed=1)
    yield "meta_process", ld.meta_process(CHAIN, 0.5, 10)
    yield "extrapolate", ld.extrapolate(ld.simulate(CHAIN, 0.5, [10, 20], 20, 10, seed=1))
    for name, model in {"diffusion": RING, "steps": STEPS, "simulator": COIN}.items():
        yield f"simulate-{name}", ld.simulate(model, **RUNS)
        yield f"estimate-{name}", ld.estimate(model, [-0.5, 0.2], 3e-2, seed=1)
    yield "exact-diffusion", ld.exact(RING, [-0.5, 0.2])
    yield "dmrg", ld.dmrg(CONTACT, [-0.1, 0.2])
    named = ld.model("asep", L=6, N=2, q=0.4, observable=["current", "activity"])
    yield "solve-named", ld.solve(named, {"current": [-0.2, 0.3], "activity": [0, 0.1]}, seed=1)
    yield "solve-scan", ld.solve(CONTACT, [-0.1, 0.2], over={"lam": [1, 2], "L": [4, 40]}, seed=1)
    yield "cumulants-named", ld.cumulants(named, 2)
    yield "distribution", ld.distribution(CHAIN, 2, [0, 1, 5], seed=1)
    for name, model in _further_kinds().items():
        yield f"estimate-{name}", ld.estimate(model, [-0.2, 0.2], 3e-2, seed=1)


def _write(folder):
    folder.mkdir(parents=True)
    for name, result in results():
        ld.save(result, folder / f"{name}.nc")
    for call, arguments in CHECKPOINTS.items():
        getattr(ld, call)(**arguments, checkpoint=folder / f"{call}.checkpoint")
    for call, sign in (("simulate", "paused-0.npz"), ("estimate", "clock.npz")):
        kept = folder / f"{call}-killed.checkpoint"
        with subprocess.Popen([sys.executable, "-m", __spec__.name, kept, call]) as child:
            while child.poll() is None and not any(kept.glob(f"*[1-9]*/{sign}")):
                time.sleep(0.01)
            child.kill()
    for kept in folder.glob("*.checkpoint"):
        ld.save(ld.load(kept), kept.with_suffix(".loaded"))


if __name__ == "__main__":
    path, *call = sys.argv[1:]
    if call:
        getattr(ld, call[0])(**KILLED[call[0]], seed=1, workers=1, checkpoint=path)
    else:
        _write(Path(path))
