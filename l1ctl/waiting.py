"""Say beforehand when work will take long, and why.

The notice goes to the `l1ctl` logger, which prints it on standard error unless told otherwise.
"""

import logging
from collections.abc import Callable
from time import monotonic

LONG = 60.0  # seconds
_log = logging.getLogger("l1ctl")


class Wait:
    """One piece of work, from now. It speaks up past a minute, and again if that time doubles."""

    def __init__(self, subject: str) -> None:
        self.subject, self.born, self.promised = subject, monotonic(), LONG

    @property
    def spent(self) -> float:
        return monotonic() - self.born

    def expect(self, left: float, why: Callable[[], str]) -> None:
        """About `left` seconds remain."""
        if (whole := self.spent + left) > self.promised:
            self.promised = 2 * whole
            _log.warning("note: %s needs about %s more. %s", self.subject, _duration(left), why())


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
