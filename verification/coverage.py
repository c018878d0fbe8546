"""Judge a set of deviations from known answers, each in units of its own error bar."""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import ldtools as ld

NOISELESS = 1e-8  # a relative error under this is that of an exact guide, and tests no error bar


class Case(NamedTuple):
    family: str
    model: Any
    s: float
    rtol: float
    truth: Callable[[], tuple[float, float]]  # gives ψ and its own error


class Outcome(NamedTuple):
    family: str
    z: float
    reliable: bool
    noisy: bool = True


def measure(cases, description, max_seconds, most_within=0.99):
    """The command line of a verification of `ld.estimate` on `cases(rng)`.

    More than the share `most_within` inside two errors shows error bars that are too wide. It
    cannot be asked where the error is mostly the allowance for a time step.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=int, default=1, help="take only every k-th case")
    parser.add_argument("--only", help="take only this family")
    parser.add_argument("--max-seconds", type=float, default=max_seconds, help="for one estimate")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ld.ReliabilityWarning)
    outcomes = []
    for k, (family, model, s, rtol, truth) in enumerate(cases(np.random.default_rng(args.seed))):
        if (k + args.seed) % args.every or args.only not in (None, family):
            continue
        (psi, error), began = truth(), time.process_time()
        if not error <= 3 * rtol * abs(psi):
            print(f"{k:3} is left out, since its true value could not be found", flush=True)
            continue
        settings = {"max_seconds": args.max_seconds, "workers": 1}
        found = ld.estimate(model, s, rtol, seed=1000 * args.seed + k, **settings)
        z = float(found.psi - psi) / math.hypot(found.psi_err, error)
        noisy = bool(found.psi_err > NOISELESS * abs(psi))
        outcomes.append(Outcome(family, z, bool(found.reliable), noisy))
        name = repr(model).partition(":")[0].splitlines()[0][:48]
        print(
            f"{k:3} {name:48} s={s:<7g} rtol={rtol:<6g} "
            f"error={float(found.psi_err / abs(psi)):7.1e} truth's={error / abs(psi):5.0e} "
            f"z={z:+5.1f} {time.process_time() - began:5.1f} s {found.reason.item()[:70]}",
            flush=True,
        )
    return report(outcomes, most_within)


def report(outcomes, most_within=0.99):
    """Print the table; return 0 if the error bars are honest."""
    columns = f"{'cases':>6}{'reliable':>10}{'noisy':>7}{'within 2σ':>11}{'largest |z|':>13}"
    print(f"\n{'':20}{columns}{'mean z':>8}")
    for family in [*dict.fromkeys(outcome.family for outcome in outcomes), "all"]:
        chosen = [outcome for outcome in outcomes if family in (outcome.family, "all")]
        worst = max((abs(one.z) for one in chosen if one.reliable), default=np.nan)
        noisy = [one.z for one in chosen if one.reliable and one.noisy]
        z = np.array(noisy or [np.nan])
        reliable, within = np.mean([o.reliable for o in chosen]), np.mean(abs(z) <= 2)
        print(
            f"{family:20}{len(chosen):6}{reliable:10.1%}{len(noisy):7}{within:11.1%}"
            f"{worst:13.1f}{z.mean():+8.2f}"
        )
    passed = reliable >= 0.9 and 0.93 <= within <= most_within and worst <= 5
    wanted = f"≥ 90% reliable, 93–{most_within:.0%} within 2σ, none beyond 5σ"
    print("passed" if passed else f"FAILED: wanted {wanted}")
    return 0 if passed else 1
