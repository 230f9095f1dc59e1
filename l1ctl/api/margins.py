"""How far the loop is from instability."""

import copy
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec
from l1ctl.defaults.choose import design
from l1ctl.output.margin_data import margin_data
from l1ctl.output.reports.margin import margin_report
from l1ctl.study.margin.result import AllMargins, all_margins


class Margins:
    """A loop's gain, phase and delay margins. Get them from `margin`.

    Examples
    --------
    >>> l1ctl.margin(spec, simulate=False).to_dict()["input"]["stable"]
    True
    """

    def __init__(self, _margins: AllMargins) -> None:
        self._margins, self._data = _margins, margin_data(_margins)

    def to_dict(self) -> dict[str, Any]:
        """What `l1ctl margin --json` prints. An infinite margin is None."""
        return copy.deepcopy(self._data)

    def report(self) -> str:
        """What `l1ctl margin` prints."""
        return margin_report(self._data)

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the Bode, Nyquist and sensitivity plots.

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
        >>> [path.name for path in l1ctl.margin(spec, simulate=False).plot("plots")]
        ['bode.png', 'nyquist.png', 'sensitivity.png']
        """
        from l1ctl.output.plots.margin import plot_margins

        return plot_margins(self._margins, Path(folder))

    def __repr__(self) -> str:
        return f"<l1ctl.Margins {self._data['name']!r}>"


def margin(
    spec: Spec | Design, *, simulate: bool = True, progress: Callable[[float], None] | None = None
) -> Margins:
    """Measure the linear margins at the plant's input.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    simulate : bool
        Whether also to find the longest delay and sample time, by simulation.
    progress : callable, optional
        It is called with the fraction that is done.

    Returns
    -------
    Margins
        An unstable loop is a result, not an error.

    Examples
    --------
    >>> print(l1ctl.margin(spec, simulate=False).report())
    lag: stable, with margins of at least...
    """
    return Margins(all_margins(design(spec_of(spec)), simulate, progress))
