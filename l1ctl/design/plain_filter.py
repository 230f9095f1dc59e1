"""Plain low-pass filters, and the estimator that goes with one of those or with the user's own.

They serve the ideal loop, and a real loop where ω̂ is to adapt or a designed filter has no proof.
"""

from collections.abc import Sequence

from l1ctl.design.assemble import Choice, assemble
from l1ctl.design.factored import factored
from l1ctl.design.gains import MOST_SUBSTEPS
from l1ctl.design.lowpass import Lowpass, ideal_filter
from l1ctl.design.request import Request
from l1ctl.design.robustness import first_with_margins, share_of_margins
from l1ctl.design.true_plant import model_plant
from l1ctl.law.loop import LinearLoop
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized
from l1ctl.spec.keys import KEYS

# Multiples of the ideal loop's filter, in the order of preference. A controller that knows its
# actuator may keep its margins at any speed, so only a lack of them is a reason to go faster.
_SPEEDS = (1.0, 1.4, 2.0, *(0.72**k for k in range(1, 22)))
# The estimates oscillate at up to this many times the filter's highest crossover.
_ESTIMATES_OVER_FILTER = 8.0


@memoized
def ideal_lowpass(request: Request, cautious: bool = True) -> Lowpass:
    """For perfect hardware. A `cautious` one is slower at a high relative degree."""
    shared = factored(request)
    degree, pole = shared.interactor.degree, shared.pole if cautious else None
    return ideal_filter(shared.model.closed, shared.rate, degree, request.omega_range, pole)


def lowpass_speeds(request: Request) -> list[Lowpass]:
    """Faster and slower versions of the ideal loop's filter that the sample time allows."""
    ideal, T = ideal_lowpass(request), request.sample_time
    fastest = max(1.5 * ideal.b, _ESTIMATES_OVER_FILTER * request.omega_range[1] * ideal.k)
    most = MOST_SUBSTEPS / (T * fastest) if T else float("inf")
    speeds = (speed * min(1.0, most) for speed in _SPEEDS)
    return [ideal.scaled(speed) for speed in speeds if speed <= most]


@memoized
def most_suited(request: Request, choices: Sequence[Choice]) -> Choice:
    """The first that keeps its margins, with ω̂ where it is held or at the centre of its set."""
    if len(choices) == 1:
        return choices[0]
    return first_with_margins(
        choices, lambda choice, least: margin_share(request, choice, [None], least)
    )


@memoized
def margin_share(
    request: Request, choice: Choice, estimates: Sequence[float | None], least: float
) -> float:
    """`share_of_margins` of the design model, at both ends of ω's range and at each ω̂."""
    c, gamma = assemble(request, choice), (KEYS["controller.gamma"].default,) * 3
    sets = Adaptation(gamma, request.omega_range, 0.0, 1.0, choice.holds_omega)
    loops = (
        LinearLoop(c, sets, request.hardware, request.sample_time, omega_hat=estimate)
        for estimate in estimates
    )
    plants = [model_plant(c, omega, request.plant.dead_time) for omega in request.omega_range]
    return share_of_margins(loops, plants, least)
