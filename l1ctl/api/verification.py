"""Prove a spec's requirements over its own run."""

import copy
import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec
from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.output.origins import as_written
from l1ctl.output.reports.verify import verify_data, verify_report
from l1ctl.study.verify import result, verdict


class Verification:
    """A proof of a spec's requirements, a run that breaks one, or neither. From `verify`.

    Examples
    --------
    >>> list(l1ctl.verify(spec).tube)[:2]
    ['t', 'x']
    """

    def __init__(self, _result: result.Verification) -> None:
        self._result, self._data = _result, verify_data(_result)

    @property
    def verified(self) -> bool:
        """Whether the tube lasts to the end of the run, and keeps every requirement."""
        return self._result.reason is None

    @property
    def counterexample(self) -> Spec | None:
        """A spec with the same controller, whose run breaks a requirement or diverges."""
        example = self._result.counterexample
        return Spec(example.spec) if example else None

    @property
    def tube(self) -> dict[str, Array]:
        """The times `t`, and bounds on x, y, u and u_applied between each time and the next.

        Each has the shape (len(t) − 1, 2, entries), with the low end first, and is in the units of
        `Run.signals`. Empty where there is no tube.
        """
        tube = self._result.tube
        if tube is None:
            return {}
        return copy.deepcopy({"t": tube.times, **as_written(self._result.design.spec, tube.bounds)})

    def to_dict(self) -> dict[str, Any]:
        """What `l1ctl verify --json` prints."""
        return copy.deepcopy(self._data)

    def report(self) -> str:
        """What `l1ctl verify` prints."""
        return verify_report(self._data)

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the plot of the tube.

        Parameters
        ----------
        folder : path
            It is made if it does not exist.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        >>> l1ctl.verify(spec).plot("plots")[0].name
        'tube.png'
        """
        from l1ctl.output.plots.verify import plot_tube

        return plot_tube(self._result, Path(folder))

    def __repr__(self) -> str:
        return f"<l1ctl.Verification {self._data['name']!r}, {self._data['status']}>"


def verify(
    spec: Spec | Design,
    *,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Verification:
    """Enclose the spec's run for every input gain, start and parameter in range.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    effort : float
        A factor on the work that is allowed.
    jobs : int, optional
        How many cores the tube may use; all by default.
    progress : callable, optional
        It is called with the fraction that is done.

    Returns
    -------
    Verification
        A requirement that is not proved is a result, not an error.

    Examples
    --------
    >>> l1ctl.verify(spec).verified
    True
    """
    if not (isinstance(effort, numbers.Real) and 0 < float(effort) < math.inf):
        raise SpecError(f"the effort must be a positive number, but is {effort!r}; 1 is the usual.")
    if not (jobs is None or (isinstance(jobs, numbers.Integral) and jobs >= 1)):
        raise SpecError(f"jobs is {jobs!r}; give a whole number from 1 up.")
    return Verification(verdict.verify(spec_of(spec), float(effort), progress, jobs))
