"""How near a run comes to breaking its spec's `requirements`, at any step."""

import math

from l1ctl.sim.tallies import Spans, Tally, extremes_of
from l1ctl.spec.model import Requirement, Spec

_ROUNDING = 1e-12  # an actuator may rest at a limit that is also required


def requirement_tallies(spec: Spec) -> tuple[Tally, ...]:
    return extremes_of(*sorted({required.signal for required in spec.requirements}))


def nearest_requirement(spec: Spec, spans: Spans) -> tuple[float, str]:
    """The largest excess over a requirement, which is negative if all are kept, and its name."""
    return max((_excess(spec, required, spans), required.name) for required in spec.requirements)


def _excess(spec: Spec, required: Requirement, spans: Spans) -> float:
    """In half widths of the range, or for a single limit in its distance from the equilibrium."""
    origins = {"x": spec.plant.x_e, "y": spec.y_origin, "u_applied": spec.plant.u_e}
    rest = float(origins[required.signal][required.index])
    lows, highs = (ends[:, required.index] for ends in spans.extremes(required.signal))
    excess = max(required.low - rest - lows.min(), highs.max() + rest - required.high)
    sizes = (required.high - required.low) / 2, abs(required.low - rest), abs(required.high - rest)
    size = next((size for size in sizes if 0 < size < math.inf), 1.0)
    return max(float(excess) / size - _ROUNDING, -1e300)
