"""The values of ω̂, the controller's estimate of the input gain, at which margins are taken.

ω̂ multiplies u inside the filter's loop, so it moves the margins much as the true gain does.
Small signals leave it where the code starts it, and large ones can take it anywhere in its set.
"""

from l1ctl.law.projection import Adaptation


def gain_estimates(adaptation: Adaptation) -> tuple[float, ...]:
    """ω̂ as the code starts it, and then at each end of its set, boundary layer included."""
    return tuple(dict.fromkeys((adaptation.omega_start, *extreme_estimates(adaptation))))


def extreme_estimates(adaptation: Adaptation) -> tuple[float, ...]:
    """The least and the greatest ω̂ that the code can have; one value if ω̂ cannot move."""
    allowed = adaptation.omega
    if not (adaptation.gamma[0] and allowed.radius):
        return (adaptation.omega_start,)
    return allowed.centre - allowed.outer, allowed.centre + allowed.outer
