"""Judge a set of deviations from known answers, each in units of its own error bar."""

from typing import NamedTuple

import numpy as np


class Outcome(NamedTuple):
    family: str
    z: float
    reliable: bool


def report(outcomes):
    """Print the table; return 0 if the error bars are honest."""
    print(f"\n{'':20}{'cases':>6}{'reliable':>10}{'within 2σ':>11}{'largest |z|':>13}{'mean z':>8}")
    for family in [*dict.fromkeys(outcome.family for outcome in outcomes), "all"]:
        chosen = [outcome for outcome in outcomes if family in (outcome.family, "all")]
        z = np.array([outcome.z for outcome in chosen if outcome.reliable] or [np.nan])
        reliable, within = np.mean([o.reliable for o in chosen]), np.mean(abs(z) <= 2)
        print(
            f"{family:20}{len(chosen):6}{reliable:10.1%}{within:11.1%}"
            f"{abs(z).max():13.1f}{z.mean():+8.2f}"
        )
    passed = reliable >= 0.9 and 0.92 <= within <= 0.98 and abs(z).max() <= 5
    print("passed" if passed else "FAILED: wanted ≥ 90% reliable, 92–98% within 2σ, none beyond 5σ")
    return 0 if passed else 1
