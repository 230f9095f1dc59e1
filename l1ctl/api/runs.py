"""Simulate, and save, read and plot runs."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.saved import earlier_loop, stepping_of
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.defaults.choose import design
from l1ctl.output import recording
from l1ctl.output.reports.run import run_report
from l1ctl.spec.load import parse_spec, with_overrides
from l1ctl.study.sweep.result import SUBSTEPS

if TYPE_CHECKING:
    import control


class Run:
    """One run of the closed loop. Get one from `simulate` or `load_run`.

    Examples
    --------
    >>> print(l1ctl.simulate(spec).signals["y"][-1].round())
    [1.]
    """

    def __init__(self, _recording: recording.Recording, _from_file: bool = False) -> None:
        # The release that wrote a file may have chosen its substeps by another rule.
        self._recording, self._from_file = _recording, _from_file
        for values in (*_recording.signals.values(), *_recording.baseline.values()):
            values.flags.writeable = False

    @property
    def signals(self) -> Mapping[str, NDArray[np.float64]]:
        """The datasets of run.h5 (t, x, y, u, r, …), read-only, with time as the first axis."""
        return dict(self._recording.signals)

    @property
    def summary(self) -> dict[str, Any]:
        """What `l1ctl simulate --json` prints, without `files`: status, metrics and warnings."""
        return copy.deepcopy(dict(self._recording.summary))

    @property
    def spec(self) -> Spec:
        """The spec of the run, with every default written out."""
        summary = self._recording.summary
        substeps = summary["substeps"] if self._from_file else None
        spec = parse_spec(self._recording.spec, {SUBSTEPS: substeps} if substeps else {})
        keys = stepping_of(spec, summary) | earlier_loop(spec, self._recording.design["version"])
        return Spec(with_overrides(spec, keys))

    def report(self, details: bool = False) -> str:
        """Describe the run as `l1ctl simulate` does.

        Parameters
        ----------
        details : bool
            Whether to add every figure, as `--details` does.

        Returns
        -------
        str
            The report, without colours.

        Examples
        --------
        >>> print(l1ctl.simulate(spec).report())
        lag: settles...
        """
        return run_report(self._recording, details)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the run as HDF5, whole or not at all.

        Parameters
        ----------
        path : path
            The file to write.

        Returns
        -------
        Path
            That path, or one beside it if another program holds the old file.

        Examples
        --------
        >>> l1ctl.simulate(spec).save("run.h5").name
        'run.h5'
        """
        return recording.save_run(self._recording, Path(path))

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the PNG files of `l1ctl simulate`.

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
        >>> l1ctl.simulate(spec).plot("plots")[0].name
        'outputs.png'
        """
        from l1ctl.output.plots.run import plot_run

        return plot_run(self._recording, Path(folder))

    def to_time_response(self) -> "control.TimeResponseData":
        """The run with the inputs r, the outputs y and then u, and the states x; time is last."""
        from l1ctl.api.iosystems import time_response

        return time_response(self._recording, unwrapped(self.spec))

    def __repr__(self) -> str:
        summary = self._recording.summary
        return f"<l1ctl.Run {summary['name']!r}, {summary['status']}>"


def simulate(
    spec: Spec | Design,
    *,
    gamma: float | Sequence[float] | None = None,
    adaptation: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Run the closed loop.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    gamma : float or three floats, optional
        The adaptation gain, in place of the spec's.
    adaptation : bool
        Without it the baseline runs alone, with u = K_g r.
    progress : callable, optional
        It is called with the fraction that is done.

    Returns
    -------
    Run
        One that diverges raises nothing: it ends there, and its summary's status is "diverged".

    Examples
    --------
    >>> l1ctl.simulate(spec, gamma=1000).summary["behaviour"]
    'settles'
    """
    from l1ctl.sim.simulate import simulate_with_baseline

    given = spec_of(spec)
    if gamma is not None:
        given = with_overrides(given, {"controller.gamma": gamma})
    return Run(recording.record(*simulate_with_baseline(design(given), adaptation, progress)))


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read a saved run. Raises FileError.

    Parameters
    ----------
    path : path
        A file that `l1ctl simulate` or `Run.save` wrote, in any release.

    Returns
    -------
    Run
        The run as it was saved.

    Examples
    --------
    >>> l1ctl.load_run(l1ctl.simulate(spec).save("run.h5"))
    <l1ctl.Run 'lag', ok>
    """
    return Run(recording.load_run(Path(path)), True)
