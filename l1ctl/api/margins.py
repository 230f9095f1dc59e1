"""How far the loop is from instability."""

import copy
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.defaults.choose import design
from l1ctl.output.margin_data import margin_data
from l1ctl.output.reports.margin import margin_report
from l1ctl.study.margin.result import AllMargins, all_margins


class Margins:
    """A loop's gain, phase and delay margins. Get them from `margin`."""

    def __init__(self, _margins: AllMargins) -> None:
        self._margins, self._data = _margins, margin_data(_margins)

    def to_dict(self) -> dict[str, Any]:
        """What `l1ctl margin --json` prints. An infinite margin is None."""
        return copy.deepcopy(self._data)

    def report(self) -> str:
        """What `l1ctl margin` prints."""
        return margin_report(self._data)

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write bode.png and nyquist.png into `folder`, and return their paths."""
        from l1ctl.output.plots.margin import plot_margins

        return plot_margins(self._margins, Path(folder))

    def __repr__(self) -> str:
        return f"<l1ctl.Margins {self._data['name']!r}>"


def margin(
    spec: Spec | Design, *, simulate: bool = True, progress: Callable[[float], None] | None = None
) -> Margins:
    """Measure the linear margins, and with `simulate` the longest delay and sample time too.

    An unstable loop is a result, not an error.
    """
    return Margins(all_margins(design(unwrapped(spec_of(spec))), simulate, progress))
