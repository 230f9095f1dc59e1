"""Many runs, over lists, grids and random draws."""

import contextlib
import numbers
import warnings
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.errors import SpecError
from l1ctl.output.journal import Journal
from l1ctl.study.sweep.plan import GAMMA, Study, plan_study
from l1ctl.study.sweep.result import BlockResult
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
    """The rows of `l1ctl sweep`, one a run, with None for a figure that does not exist.

    `gamma` and the dotted keys of `vary` make a grid, with the first of them changing slowest.
    `samples` adds that many Monte Carlo draws at each point. `jobs` is the number of cores, by
    default all; it does not change the results. A run that diverges is a row. No file is written.
    A parameter whose range cannot be drawn gets a UserWarning.
    """
    given = unwrapped(spec_of(spec))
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
    with contextlib.closing(study_blocks(study, workers)) as blocks:
        return [row for block in blocks for row in block.rows]


def study_blocks(
    study: Study, jobs: int | None, scheduler: str | None = None, journal: Journal | None = None
) -> Generator[BlockResult, None, None]:
    """All of a study's blocks in order: those that `journal` kept, then the rest as they finish."""
    done = 0
    for block in journal.kept() if journal else ():
        done += 1
        yield block
    with contextlib.closing(run_study(study, jobs, scheduler, skip=done)) as fresh:
        for number, block in enumerate(fresh, done):
            if journal:
                journal.add(number, block)
            yield block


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
