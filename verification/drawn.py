"""Cross-examine every method on models drawn from a broad grammar.

python -m verification.drawn [--seed N] [--count N] [--only WORD ...] [--methods NAME ...]
                             [NUMBER ...]

With a new seed, no constant of ldtools was tuned on the models. Each NUMBER repeats one model.
"""

import argparse
import functools
import itertools
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context, util

import numpy as np
from threadpoolctl import threadpool_limits

from tests import drawn
from tests.drawn.judges import MOST_ERRORS, examine
from verification.coverage import NOISELESS

_LEAST_ANSWERED = 0.85


def _verdicts(args, number):
    case, rng = drawn.draw(args.seed, number), np.random.default_rng([args.seed, number, 1])
    with threadpool_limits(1):
        return case.s, list(examine(case, rng, args.max_seconds, _own_worker(), args.methods))


def _pool(workers):
    return ProcessPoolExecutor(workers, get_context("spawn"))


@functools.cache
def _own_worker():
    """One for all models, since starting it takes seconds."""
    util.Finalize(pool := _pool(1), pool.shutdown, exitpriority=100)
    return pool


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", type=int, nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=600)
    parser.add_argument("--only", nargs="+", default=[""], help="words in the names of families")
    parser.add_argument("--methods", nargs="+")
    parser.add_argument("--max-seconds", type=float, default=15, help="for one search")
    parser.add_argument("--workers", type=int, default=1, help="models examined at a time")
    args = parser.parse_args()
    wanted = (k for k in itertools.count() if any(x in drawn.family_of(k) for x in args.only))
    if not any(word in name for word in args.only for name in drawn.FAMILIES):
        parser.error(f"no family has one of {args.only} in its name")
    numbers = args.numbers or list(itertools.islice(wanted, args.count))
    groups = defaultdict(list)
    with _pool(args.workers) as pool:
        results = pool.map(functools.partial(_verdicts, args), numbers)
        for number, (s, verdicts) in zip(numbers, results, strict=True):
            family = drawn.family_of(number)
            for one in verdicts:
                groups[family.partition(":")[0], one.method].append(one)
                mark = "WRONG" if one.wrong else "" if one.answered else "declined"
                print(
                    f"{number:4} {family:30} s={s:<8g}{one.method:9}{one.way:35}z={one.z:<+8.2g}"
                    f"error={one.error:<8.0e}{one.seconds:5.1f} s {mark:9}{one.note[:150]}",
                    flush=True,
                )
    return report(len(numbers), groups)


def report(count, groups):
    """Print the table; return 0 if no answer is wrong, and each method answers most."""
    columns = f"{'calls':>6}{'answered':>10}{'noisy':>7}{'within 2σ':>11}{'largest |z|':>13}"
    print(f"\n{f'{count} models':26}{columns}{'wrong':>7}")
    for (_, method), verdicts in list(groups.items()):
        groups["all", method] += verdicts
    passed = True
    for (kind, method), verdicts in groups.items():
        z = np.array([abs(one.z) for one in verdicts if one.answered] or [np.nan])
        answered, wrong = np.mean([one.answered for one in verdicts]), (z > MOST_ERRORS).sum()
        passed &= not wrong and (kind != "all" or answered >= _LEAST_ANSWERED)
        noisy = [abs(one.z) <= 2 for one in verdicts if one.answered and one.error > NOISELESS]
        print(
            f"{kind:17}{method:9}{len(verdicts):6}{answered:10.1%}{len(noisy):7}"
            f"{np.mean(noisy or np.nan):11.1%}"
            f"{z.max():13.1f}{wrong:7}"
        )
    wanted = f"{_LEAST_ANSWERED:.0%} answered by each method, and none beyond {MOST_ERRORS:g}σ"
    print("passed" if passed else f"FAILED: wanted {wanted}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
