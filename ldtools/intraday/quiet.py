"""When the market as a whole has gone quiet: an early close, a lunch break or an outage."""

import numpy as np
from scipy.special import bdtr

# A lull less likely than this is not put down to chance.
_CHANCE = 1e-9


def quiet_slots(
    active: np.ndarray, present: np.ndarray, threshold: float, shortest: float
) -> np.ndarray:
    """Over (day, slot), where the market is quiet.

    `active` counts the stocks that trade in each slot, and `present` those that trade at all on
    each day. A lull is a run of slots with at most `threshold` of the usual share of stocks
    active. It counts if it lasts `shortest` slots and thin trading cannot explain it.
    """
    quiet = np.zeros(active.shape, bool)
    traded = active > 0
    after_first = np.logical_or.accumulate(traded, axis=1)
    in_session = after_first & np.logical_or.accumulate(traded[:, ::-1], axis=1)[:, ::-1]
    if threshold == 0 or not in_session.any():
        return quiet
    share = active / np.maximum(present, 1)[:, None]
    low = share <= threshold * np.quantile(share[in_session], 0.75) + 1e-12
    # Laplace's rule, so that a few ticks never make a trade look certain.
    rate = (active.sum() + 1) / (in_session.sum(axis=1) @ present + 2)
    for day, lulls in enumerate(low):
        starts, ends = np.flatnonzero(np.diff(lulls, prepend=False, append=False)).reshape(-1, 2).T
        trades = np.concatenate([[0], active[day].cumsum()])
        chance = bdtr(trades[ends] - trades[starts], (ends - starts) * present[day], rate)
        real = (chance < _CHANCE) & (ends - starts >= shortest)
        for start, end in zip(starts[real], ends[real], strict=True):
            quiet[day, start:end] = True
    quiet[present == 0] = True
    return quiet
