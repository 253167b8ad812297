"""Expressing the random numbers of a compiled stage in StochOptFormat's random variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.formats import polynomials as poly
from pyomo_drmsp.formats.polynomials import Polynomial
from pyomo_drmsp.problem import Stage

DERIVED = "derived"
_LONG_STEP = 2.0**40  # over which the constant's rounding does not show in a slope
_INFINITE = 1e20  # as solvers read a bound; JSON has no infinity


def express_random(stage: Stage, claim: Callable[[str], str]) -> tuple[list[Polynomial], dict[str, Floats]]:
    """Each of the LP's random values as an affine function, and each random variable's outcomes.

    The Params are the random variables. A value that is not affine in them, which the format could not
    multiply by a decision, is one more. `claim` turns a name into one that is not taken.
    """
    params = [claim(name) for name in stage.names.params]
    outcomes = dict(zip(params, stage.outcomes.T, strict=True))
    constants, slopes, is_affine = _affine_fit(stage)
    derived: dict[bytes, str] = {}
    functions = []
    for k, values in enumerate(np.clip(stage.values.T, -_INFINITE, _INFINITE)):
        if is_affine[k]:
            terms: Polynomial = {(params[p],): float(slopes[p, k]) for p in np.flatnonzero(slopes[:, k])}
            functions.append({**terms, **poly.constant(float(constants[k]))})
            continue
        if (key := values.tobytes()) not in derived:
            derived[key] = claim(f"{DERIVED}[{len(derived) + 1}]")
            outcomes[derived[key]] = values
        functions.append(poly.symbol(derived[key]))
    return functions, outcomes


def _affine_fit(stage: Stage) -> tuple[Floats, Floats, np.ndarray]:
    count = stage.outcomes.shape[1]
    probes = stage.evaluate(np.vstack([np.zeros(count), _LONG_STEP * np.eye(count)]))
    with np.errstate(all="ignore"):
        constants, slopes = probes[0], (probes[1:] - probes[0]) / _LONG_STEP
        errors = np.abs(constants + stage.outcomes @ slopes - stage.values)
        sizes = np.abs(constants) + np.abs(stage.outcomes) @ np.abs(slopes)
        return constants, slopes, (np.isfinite(sizes) & (errors <= 1e-13 * sizes)).all(axis=0)
