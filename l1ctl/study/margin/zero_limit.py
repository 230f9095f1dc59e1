"""The bandwidth that a plant's unstable zeros allow."""

import math
from dataclasses import dataclass

import numpy as np

from l1ctl.law.controller import Controller


@dataclass(frozen=True)
class ZeroLimit:
    """An unstable zero, and the bandwidth in rad/s at which its all-pass factor lags by 53°.

    That is half of a real zero. It is the usual limit for a peak of S of 2: Skogestad and
    Postlethwaite, Multivariable Feedback Control, chapter 5.
    """

    real: float
    imag: float
    bandwidth: float


def zero_limit(controller: Controller) -> ZeroLimit | None:
    """The unstable zero that allows the least, if there is any."""
    if controller.all_pass is None:
        return None
    # The all-pass has its poles at the zeros' mirror images.
    zeros = -np.linalg.eigvals(controller.all_pass.A)
    limits = (ZeroLimit(float(z.real), abs(float(z.imag)), _bandwidth(complex(z))) for z in zeros)
    return min(limits, key=lambda limit: limit.bandwidth)


def _bandwidth(zero: complex) -> float:
    return math.hypot(2 * zero.real, abs(zero)) - 2 * zero.real if zero.imag else zero.real / 2
