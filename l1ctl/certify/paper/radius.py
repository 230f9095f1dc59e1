"""The L1 condition and its radii: "The paper's certificate" in docs/theory/ideal-loop.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.fixed_point import LARGEST, least_box
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds

STATEMENT = "‖G‖ < (ρ_r − ρ_ext − ρ_int) / (L ρ_r)"
# Radii are tried up to this many times the one that f = 0 would need.
_REACH = 2.0**40
_ROOM = 0.985  # so that a remedy works as it is printed


@dataclass(frozen=True)
class Hypothesis:
    """One of the paper's conditions: `statement` compares `left` with `right`."""

    holds: bool | None  # None where that cannot be known
    left: float | None
    right: float | None
    statement: str
    remedy: str | None  # what would make it hold, or make it known; None where it holds


@dataclass(frozen=True)
class RadiusProblem:
    """The L1 condition as a function of ρ, with L_ρ ρ = (ρ + γ̄) d(ρ + γ̄)."""

    G: float
    unforced: float  # ρ_int + ‖H_r‖ ‖r‖: what remains of ρ_ext + ρ_int when f = 0
    gamma_bar: float
    uncertainty: UncertaintyBounds

    @property
    def offset(self) -> float:
        """ρ_ext + ρ_int."""
        return self.unforced + self.G * self.uncertainty.b_0

    def growth(self, rho: float) -> float:
        """Return L_ρ ρ, which bounds how far f moves from f(0, t)."""
        return (rho + self.gamma_bar) * self.uncertainty.d(rho + self.gamma_bar)

    def right_side(self, rho: float) -> float:
        room, growth = rho - self.offset, self.growth(rho)
        return room / growth if growth else math.inf if room > 0 else -math.inf

    def smallest(self) -> float | None:
        """Return ρ_r, or None where no radius satisfies the condition."""
        # Any radius will do when nothing drives the loop, so start well below γ̄.
        start = np.array([max(self.offset, 1e-9 * self.gamma_bar)])
        box = least_box(self._needed, start, slack=1e-8)
        return None if box is None else float(box[0])

    def largest(self, rho_r: float) -> float | None:
        """Sample for the upper end of the radii from ρ_r that work. None means that none is met."""
        good, bad = rho_r, 4 * rho_r
        while self.right_side(bad) > self.G:
            good, bad = bad, 4 * bad
            if good > _REACH * (rho_r + self.gamma_bar):
                return None
        while bad > good * (1 + 1e-6):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self.right_side(middle) > self.G else (good, middle)
        return good

    def condition(self, rho_r: float | None) -> Hypothesis:
        if rho_r is not None:
            right = self.right_side(rho_r)
            return Hypothesis(True, self.G, right if right < math.inf else None, STATEMENT, None)
        if not self.offset < LARGEST:
            remedy = f"ρ_ext + ρ_int is above {LARGEST:g}: check the units, rho_0 and the reference"
            return Hypothesis(False, self.G, None, STATEMENT, remedy)
        rho, allowed = self._most_lenient()
        if not allowed > 0:
            remedy = f"∂f/∂x has no bound within ‖x‖ ≤ {rho:.4g}: lower rho_0 or the reference"
            return Hypothesis(False, self.G, 0.0, STATEMENT, remedy)
        remedy = (
            f"‖G‖ is {self.G / allowed:.4g} times too large: with the other norms as they are, "
            f"it must be below {allowed:.4g} (a faster filter){self._smaller_f()}"
        )
        return Hypothesis(False, self.G, self.right_side(rho), STATEMENT, remedy)

    def _needed(self, box: Array) -> Array:
        """Return the radius that the condition asks for if d stayed at its value for this one."""
        loop_gain = self.G * self.uncertainty.d(float(box[0]) + self.gamma_bar)
        if not loop_gain < 1:
            return np.array([math.inf])
        return np.array([(self.offset + loop_gain * self.gamma_bar) / (1 - loop_gain)])

    def _most_lenient(self) -> tuple[float, float]:
        """Return the radius that allows the largest ‖G‖, and that ‖G‖."""

        def allowed(rho: float) -> float:
            size = self.growth(rho) + self.uncertainty.b_0
            return (rho - self.unforced) / size if size else math.inf

        return self._best(allowed)

    def _smaller_f(self) -> str:
        """Return the end of a remedy: the share of the spec's f with which the condition holds."""
        feedback = self.uncertainty.d_feedback
        if self.G * feedback >= _ROOM:
            return (
                f". A smaller f cannot do it, as the feedback (K − ω K_baseline) x alone has the "
                f"slope {feedback:.4g}, where {1 / self.G:.4g} is allowed"
            )

        def share(rho: float) -> float:
            reach = rho + self.gamma_bar
            size = reach * self.uncertainty.d_f(reach) + self.uncertainty.b_0
            return ((rho - self.unforced) / self.G - feedback * reach) / size if size else 0.0

        largest = _ROOM * self._best(share)[1]
        return f", or else multiply f by {largest:.3g}" if 0 < largest < 1 else ""

    def _best(self, merit: Callable[[float], float]) -> tuple[float, float]:
        """Return the radius with the most merit, by sampling, and that merit."""
        base = self.unforced + 1e-6 * self.gamma_bar
        coarse = np.geomspace(2.0**-8, _REACH, 25).tolist()
        best = max(coarse, key=lambda excess: merit(base * (1 + excess)))
        rho = max((base * (1 + best * 2 ** (k / 3)) for k in range(-6, 7)), key=merit)
        return rho, merit(rho)
