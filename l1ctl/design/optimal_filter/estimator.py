"""The speeds that a designed filter is built around. They are fixed before it is designed."""

from l1ctl.arrays import Array
from l1ctl.design.numbers import two_digits
from l1ctl.lti.stability import spectral_radius

# In radians for each RK4 step. The rest is left to θ̂, which makes the estimates oscillate faster.
_SPEED_A_STEP = 0.5
# Over the fastest desired pole. In a continuous loop, more would only slow its simulation.
_OVER_DESIRED, _OVER_DESIRED_SAMPLED = 200.0, 1000.0
_RELEVANT = 10.0  # natural rates, beyond which a continuous loop's pole does not count
_POLES_OVER_ESTIMATOR = 1.4


def estimator_speed(
    A_m: Array, rate: float, sample_time: float | None, most_substeps: int
) -> float:
    """The α for an estimator with the poles of s² + α s + α².

    It only adds lag, since the filter sets the noise. So it is as fast as the substeps allow,
    unless that is far beyond the fastest desired pole. `rate` is the natural rate of the response.
    """
    desired = spectral_radius(A_m)
    if not sample_time:
        return two_digits(_OVER_DESIRED * min(desired, _RELEVANT * rate))
    affordable = _SPEED_A_STEP * most_substeps / sample_time
    return two_digits(min(_OVER_DESIRED_SAMPLED * desired, affordable))


def fastest_pole(speed: float) -> float:
    """The bound on the filter's poles that goes with `estimator_speed`."""
    return _POLES_OVER_ESTIMATOR * speed
