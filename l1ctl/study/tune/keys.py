"""What both goals of `tune` share: the keys that stay, and a filter at another speed."""

from collections.abc import Iterable

from l1ctl.errors import SpecError
from l1ctl.lti.system import Rational, TransferMatrix
from l1ctl.spec.keys import KEYS


def pinned_keys(pinned: Iterable[str]) -> frozenset[str]:
    """The keys, with those inside each section. Z and its pole are one knob."""
    names = {pinned} if isinstance(pinned, str) else set(pinned)
    if unknown := sorted(names - set(KEYS)):
        raise SpecError(
            f"cannot pin {', '.join(unknown)}: no such key. tune changes filter.D, filter.Z, "
            "filter.Z_pole, and alpha, K_v, Q, epsilon_q, P_y, theta_max, sigma_max and gamma "
            "under controller; write each in full, as in controller.alpha."
        )
    names |= {key for key in KEYS if any(key.startswith(f"{name}.") for name in names)}
    Z = {"filter.Z", "filter.Z_pole"}
    return frozenset(names | Z if names & Z else names)


def rescaled(matrix: TransferMatrix, speed: float, gain: float = 1.0) -> TransferMatrix:
    """gain · M(s/speed)."""

    def slowed(polynomial: tuple[float, ...], factor: float) -> tuple[float, ...]:
        return tuple(factor * a / speed**k for k, a in enumerate(polynomial[::-1]))[::-1]

    return tuple(
        tuple(Rational(slowed(entry.num, gain), slowed(entry.den, 1.0)) for entry in row)
        for row in matrix
    )
