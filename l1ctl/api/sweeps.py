"""Many runs, over lists, grids and random draws."""

import contextlib
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec
from l1ctl.errors import SpecError
from l1ctl.study.sweep.plan import GAMMA, plan_study
from l1ctl.study.sweep.result import without_notes
from l1ctl.study.sweep.run import run_study


def sweep(
    spec: Spec | Design,
    *,
    gamma: ArrayLike | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    samples: int = 0,
    seed: int = 0,
    jobs: int | None = None,
) -> list[dict[str, Any]]:
    """Run the loop over a grid, and over random draws at each point. No file is written.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    gamma : array_like, optional
        The adaptation gains, which are the grid's first axis.
    vary : mapping, optional
        More axes, as values by dotted key. The first axis changes slowest.
    samples, seed : int
        The number of Monte Carlo draws at each point, and their seed. A parameter whose range
        cannot be drawn gets a UserWarning.
    jobs : int, optional
        The number of cores, by default all. It does not change the results.

    Returns
    -------
    list of dict
        The rows of `l1ctl sweep`, one for each run, even one that diverges. A figure that does
        not exist is None.

    Examples
    --------
    >>> [row["status"] for row in l1ctl.sweep(spec, gamma=[100, 1000], jobs=1)]
    ['ok', 'ok']
    """
    given = spec_of(spec)
    axes = {} if gamma is None else {GAMMA: _values("gamma", gamma)}
    for key, values in (vary or {}).items():
        if key in axes:
            raise SpecError(f"{key} is in both gamma and vary; keep one.")
        axes[key] = _values(f"vary[{key!r}]", values)
    if not axes and not samples:
        raise SpecError("there is nothing to sweep. Give gamma, vary or samples.")
    study = plan_study(given, axes, _whole("samples", samples, 0), _whole("seed", seed, 0))
    for text in study.warnings:
        warnings.warn(text, stacklevel=2)
    workers = None if jobs is None else _whole("jobs", jobs, 1)
    with contextlib.closing(run_study(study, workers)) as blocks:
        return [without_notes(row) for block in blocks for row in block.rows]


def _values(place: str, values: ArrayLike) -> list[float]:
    with contextlib.suppress(TypeError, ValueError):
        array = np.atleast_1d(np.asarray_chkfinite(values, float))
        if array.ndim == 1 and array.size:
            return array.tolist()
    raise SpecError(f"{place} must be a flat list of finite numbers, with at least one.")


def _whole(place: str, value: int, least: int) -> int:
    if not isinstance(value, numbers.Integral) or value < least:
        raise SpecError(f"{place} is {value!r}; give a whole number from {least} up.")
    return int(value)
