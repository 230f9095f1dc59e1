"""Say beforehand when work will take long, and why.

The notice goes to the `l1ctl` logger, which prints it on standard error unless told otherwise.
"""

import logging
from collections.abc import Callable
from time import monotonic

LONG = 60.0  # seconds
_log = logging.getLogger("l1ctl")


class Wait:
    """Times a piece of work. It warns if that will pass a minute, and again if the time doubles."""

    def __init__(self, subject: str) -> None:
        self.subject, self.start, self.next_notice = subject, monotonic(), LONG

    @property
    def spent(self) -> float:
        return monotonic() - self.start

    def expect(self, left: float, why: Callable[[], str]) -> None:
        """Take an estimate that `left` seconds remain. `why` gives the cause for a warning."""
        if (whole := self.spent + left) > self.next_notice:
            self.next_notice = 2 * whole
            _log.warning("note: %s needs about %s more. %s", self.subject, _duration(left), why())


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
