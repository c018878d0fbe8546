"""The values that a search by DMRG gives, and the checks behind its `reliable`."""

import math
from typing import Any

import numpy as np

from ldtools.checks import Array
from ldtools.solvers.dmrg import contractions, tuning
from ldtools.solvers.dmrg.search import DmrgSearch, Stage

_MORE = "allow more with max_seconds, or in ld.dmrg with max_bond"


def report_of(search: DmrgSearch) -> dict[str, Any]:
    unknown = np.full(search.generator.n, math.nan)
    row: dict[str, Any] = {
        "psi": math.nan,
        "psi_err": math.inf,
        "psi_floor": search.floor,
        "bond": 0,
    }
    if not search.phases:
        averages: dict[str, Any] = {}
        for name in search.generator.observables:
            averages |= {name: math.nan, f"{name}_err": math.inf}
        averages |= {"density": unknown, "density_err": unknown}
        return row | averages | {"reliable": False, "reason": f"time ran out at once: {_MORE}"}
    best, reasons = search.phases[0], failed_checks(search)
    # Tunnelling between equal traps may be too weak to show in the residual.
    missed = 0.0 if search.listed_psi is None else abs(search.listed_psi - best.psi)
    row |= {"psi": best.psi, "psi_err": max(best.error, search.expected - best.psi, missed)}
    row |= {"bond": best.stages[-1].bond, "reliable": not reasons, "reason": "; ".join(reasons)}
    row["psi_floor"] = search.floor if reasons else search.expected
    stages = best.earlier + best.stages
    earlier, before, now = [{}, {}, *(_averages(search, stage) for stage in stages)][-3:]
    # Averages are as wrong as the vectors, whose error falls only as the root of the residual.
    fall = (best.stages[-1].residual / (best.stages[0].residual + 1e-300)) ** 0.5
    to_come = max(1.0, tuning.MARGIN * (fall := min(fall, tuning.SLOWEST)) / (1 - fall))
    # Two stages may agree by chance, so the change before counts too, and no average is known
    # better than ψ itself.
    norm = search.generator.norm
    unknown_part = max(0.0, best.error - search.rounding)
    # Tunnelling takes many jumps, so it changes quickly with s.
    by_slope = unknown_part / abs(search.s or math.inf) * search.generator.n**best.may_tunnel
    strongest = max(map(abs, search.model.projection_weights.values()), default=1.0)
    least = {"observable": by_slope}
    least["density"] = max(by_slope, unknown_part * search.generator.n) / norm
    for name, new in now.items():
        old, floor = before.get(name, math.inf), least.get(name, by_slope / strongest)
        if name in earlier:
            floor = np.fmax(floor, fall * np.max(abs(old - earlier[name])))
        # A slow mode moves all sites together, so one that happens to stand still is no better.
        error = np.maximum(to_come * np.max(abs(new - old)), floor) + tuning.ROUNDING * norm
        row |= {name: new, f"{name}_err": error + 0 * new}
    if search.ties:
        profiles = [_symmetrised(search, profile) for profile in search.ties]
        alike = np.ptp(profiles, axis=0) < tuning.OTHER_PHASE
        row["density"] = np.where(alike, now["density"], unknown)
    return row


def failed_checks(search: DmrgSearch) -> list[str]:
    best, rival = search.phases[0], next(iter(search.rivals), None)
    scale = abs(best.psi) + tuning.SMALL_PSI * search.generator.norm
    lower = ", ".join(f"{psi:.4g}" for psi in search.lower[:4])
    bound = search.expected
    cause = "a higher phase was missed: add a state of that phase to initial"
    if best.stages[-1].residual > tuning.ROUNDING * search.generator.norm**2:
        bond = best.stages[-1].bond
        cause = f"the sweeps have not converged at the bond dimension {bond}: {_MORE}"
    failed = {
        f"the sweeps are far from converged, so even the error is unsure: {_MORE}, or use "
        "ld.estimate": len(best.stages) > 1 and best.error > tuning.ROUGHEST * scale,
        f"too few bond dimensions were tried to know the error: {_MORE}": len(best.stages) < 2,
        f"time ran out in the search for other phases: {_MORE}": not search.surveyed,
        f"the sweeps from another start, now at {rival.psi if rival else 0:.6g}, have not "
        f"converged, and may end higher: {_MORE}": rival,
        f"the value lies under the lower bound {bound:.8g}, so {cause}": search.under_floor,
        f"different starts disagree: one gives {best.psi:.6g} and others stay at {lower}, so a "
        "start that was not tried may give more; list more states in initial": search.unconfirmed,
        "the eigenvector could not be shown to lie among the states that initial reaches, so it "
        "may be another sector's: use ld.estimate": not search.in_sector,
    }
    return [reason for reason, fails in failed.items() if fails]


def _averages(search: DmrgSearch, stage: Stage) -> dict[str, Any]:
    """They are NaN if the two vectors lie in different classes that tie."""
    with np.errstate(all="ignore"):
        found: dict[str, Any] = {
            name: contractions.expectation(stage.left, operator, stage.right)
            for name, operator in stage.observables.items()
        }
        found["density"] = _symmetrised(search, contractions.density(stage.left, stage.right))
    return found if stage.overlap else {name: math.nan * value for name, value in found.items()}


def _symmetrised(search: DmrgSearch, density: Array) -> Array:
    """One state may break a symmetry that the ensemble has."""
    classes = search.model.equivalent(pairs=False)
    density = (np.bincount(classes, density) / np.bincount(classes))[classes]
    images = search.model.symmetrised(
        np.zeros((64, len(density)), np.int8), np.random.default_rng(0)
    )
    return np.full(len(density), 0.5) if images.any() else density
