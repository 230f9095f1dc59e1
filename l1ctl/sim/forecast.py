"""The time that a run still needs, from the pace of its steps so far."""

from l1ctl.design.result import Design
from l1ctl.sim.grid import Grid, step_cause
from l1ctl.waiting import Wait

_MEASURED = 0.25  # seconds of work from which the rest is estimated


class Forecast:
    """Watches the passes that make up one run, or a block of them."""

    def __init__(self, runs: int = 1) -> None:
        self.wait = Wait("this run" if runs == 1 else f"this block of {runs} runs")
        self.each = "It takes" if runs == 1 else "One of them takes"
        # The work expected after the present pass, in units of that pass: for its runs, and others.
        self.ahead = self.beside = 0.0

    def update(self, design: Design, grid: Grid, part: float) -> None:
        """`part` of a pass is done."""
        now = self.wait.spent
        if not part:
            self.start = now
        elif now - self.start >= _MEASURED:
            left = (now - self.start) / part * (1 - part + self.ahead + self.beside)
            self.wait.expect(left, lambda: self._why(design, grid))

    def _why(self, design: Design, grid: Grid) -> str:
        return (
            f"{self.each} {grid.steps * (1 + self.ahead):.2g} steps of {grid.dt:.3g} s or less, "
            f"since {step_cause(design, grid)}. A shorter simulation.t_end takes less."
        )
