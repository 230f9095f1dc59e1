"""What both goals of `tune` share: the pinned keys, and tuned values as a user writes them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.numbers import rounded, rounded_down
from l1ctl.errors import SpecError
from l1ctl.lti.system import Rational, TransferMatrix
from l1ctl.spec.keys import KEYS
from l1ctl.spec.model import Spec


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


def tuned_keys(spec: Spec, digits: int) -> dict[str, Any]:
    """The filter and the predictor's gains, by dotted key."""
    filters, gains = spec.filter, spec.gains
    assert filters.D is not None and gains.alpha is not None
    assert gains.K_v is not None and gains.Q is not None and gains.P_y is not None
    keys = {
        "filter.D": _transfer(filters.D, digits),
        "controller.alpha": rounded(gains.alpha, digits),
        "controller.K_v": rounded_matrix(gains.K_v, digits),
        "controller.Q": rounded_matrix(gains.Q, digits),
        "controller.P_y": rounded_matrix(gains.P_y, digits),
        "controller.epsilon_q": rounded_down(np.linalg.eigvalsh(gains.Q)[0] / 2),
    }
    if filters.Z is not None:
        keys["filter.Z"] = _transfer(filters.Z, digits)
    elif filters.Z_pole is not None:
        keys["filter.Z_pole"] = rounded(filters.Z_pole, digits)
    return keys


def scaled_f(spec: Spec, scale: float) -> dict[str, Any]:
    """The keys that multiply f, and the bounds declared for it, by `scale`."""

    def scaled(value: Any) -> Any:
        return list(map(scaled, value)) if isinstance(value, list) else f"{scale:g}*({value})"

    given = spec.document["uncertainty"]
    return {
        f"uncertainty.{key}": scaled(given[key])
        for key in ("f", "b_0", "d", "b")
        if given.get(key) is not None
    }


def scaled_start(spec: Spec, scale: float) -> dict[str, Any]:
    """The keys that multiply ρ_0, and the spec's own initial state, by `scale`."""
    # A little less, so that rounding leaves x0 within ρ_0.
    x0 = spec.plant.x_e + 0.999 * scale * spec.x0
    return {"uncertainty.rho_0": scale * spec.uncertainty.rho_0, "plant.x0": x0.tolist()}


def rounded_matrix(matrix: Array, digits: int) -> list[list[float]]:
    noise = np.abs(matrix) < 1e-3**digits * np.abs(matrix).max()
    return [[rounded(entry, digits) for entry in row] for row in np.where(noise, 0, matrix)]


def _transfer(matrix: TransferMatrix, digits: int) -> str | list[list[str]]:
    if len(matrix) == 1:
        return _ratio(matrix[0][0], digits)
    # The entries of a matrix may share poles, or cancel at infinity, only while they are exact.
    coupled = sum(any(entry.num) for row in matrix for entry in row) > len(matrix)
    return [[_ratio(entry, 15 if coupled else digits) for entry in row] for row in matrix]


def _ratio(entry: Rational, digits: int) -> str:
    """k·num(s)/den(s), where each polynomial is a power of s times (… + 1)."""
    if not any(entry.num):
        return "0"
    (above, zeros), (below, poles) = _factors(entry.num, digits), _factors(entry.den, digits)
    text = "*".join([f"{above / below:.{digits}g}", *zeros])
    if len(poles) > 1:
        return f"{text}/({'*'.join(poles)})"
    return "/".join([text, *poles])


def _factors(polynomial: tuple[float, ...], digits: int) -> tuple[float, list[str]]:
    """The lowest coefficient that is not zero, and the factors that multiply it."""
    lowest = next(k for k, a in enumerate(polynomial[::-1]) if a)
    gain, *rest = polynomial[::-1][lowest:]
    factors = [_power(lowest)] if lowest else []
    if len(rest) == 1:
        factors.append(f"(s/{gain / rest[0]:.{digits}g} + 1)")
    elif rest:
        terms = [f"{a / gain:.{digits}g}*{_power(k)}" for k, a in enumerate(rest, 1) if a]
        factors.append(f"({' + '.join(terms[::-1])} + 1)".replace("+ -", "- "))
    return gain, factors


def _power(k: int) -> str:
    return "s" if k == 1 else f"s^{k}"
