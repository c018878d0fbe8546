"""How often `ld.biased` lies within its error bars of diagonalisation, and the larger checks.

python -m verification.biased [--repeats N]
"""

import argparse
import itertools
import sys
import time
import warnings

import numpy as np

import ldtools as ld
from tests import known
from verification.coverage import Outcome, report

CASES = [
    (ld.model("contact", L=10), (-0.2, 0.15)),
    (ld.model("open_asep", L=8, p=1, q=0.3, alpha=0.6, beta=0.4), (-0.5, 0.5)),
    (ld.model("glauber", L=10, gamma=0.9), (1.0,)),  # its guide holds the clones still
]
WANTED = {"correlations": True, "averages": {"ends_agree": lambda x: x[0] == x[-1]}}


def coverage(repeats):
    rng, outcomes = np.random.default_rng(0), []
    for model, biases in CASES:
        for s, guide, seed in itertools.product(biases, (True, False), range(repeats)):
            truth = ld.exact(model, s, **WANTED)
            found = ld.biased(model, s, 5e-3, seed=seed, guide=guide, max_seconds=30, **WANTED)
            for name in (name for name in truth.data_vars if f"{name}_err" in found):
                z = ((found[name] - truth[name]) / found[f"{name}_err"]).values
                # One site or pair at random, since those of a run are correlated.
                outcomes.append(Outcome(name, rng.choice(z.ravel()), bool(found.reliable)))
            print(model.name, f"s={s} guide={guide} seed={seed}", found.reason.item(), flush=True)
    return report(outcomes)


def glauber():
    failures = 0
    ld.biased(ld.model("glauber", L=6, gamma=0.6), 0.3, rtol=0.1)  # compiles
    for s in (-0.3, 0.3):
        began = time.process_time()
        found = ld.biased(ld.model("glauber", L=200, gamma=0.6), s, seed=1, max_seconds=30)
        value, error = float(found.observable), float(found.observable_err)
        truth = -known.glauber(200, 0.6, s + 1e-20j).imag * 1e20
        seconds = time.process_time() - began
        print(
            f"glauber L=200 s={s}: {value:.3f} ± {error:.3f} for {truth:.3f}, {seconds:.1f} CPU s"
        )
        failures += not (found.reliable and abs(value - truth) < 4 * error < 4e-3 * truth)
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=4, help="seeds for each case")
    warnings.simplefilter("ignore", ld.ReliabilityWarning)
    sys.exit(glauber() + coverage(parser.parse_args().repeats))
