"""Say beforehand when a run will take long, and why.

The notice goes to the `l1ctl` logger, which prints it on standard error unless told otherwise.
"""

import logging
from time import monotonic

from l1ctl.design.result import Design
from l1ctl.sim.grid import Grid, step_cause

LONG = 60.0  # seconds
_MEASURED = 0.25  # seconds of work from which the rest is estimated
_log = logging.getLogger("l1ctl")


class Forecast:
    """Watches the passes that make up one run, or several runs side by side."""

    def __init__(self) -> None:
        self.born, self.promised = monotonic(), LONG
        self.ahead = 0.0  # the work expected after the present pass, in units of that pass

    def update(self, design: Design, grid: Grid, part: float) -> None:
        """`part` of a pass is done."""
        now = monotonic()
        if not part:
            self.start = now
        elif now - self.start >= _MEASURED:
            left = (now - self.start) / part * (1 - part + self.ahead)
            if now - self.born + left > self.promised:
                self.promised = 2 * (now - self.born + left)
                _log.warning(self.notice(design, grid, left))

    def notice(self, design: Design, grid: Grid, seconds: float) -> str:
        return (
            f"note: this run needs about {_duration(seconds)} more. It takes "
            f"{grid.steps * (1 + self.ahead):.2g} steps of {grid.dt:.3g} s or less, "
            f"since {step_cause(design, grid)}. A shorter simulation.t_end takes less."
        )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
