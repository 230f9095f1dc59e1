"""The designs that the search may choose from: the spec's own, with some knobs turned."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.build import build_controller
from l1ctl.design.numbers import rounded
from l1ctl.design.result import Design
from l1ctl.law.controller import Controller
from l1ctl.law.rates import adaptation_rate
from l1ctl.lti.system import Rational, TransferMatrix
from l1ctl.spec.model import Plant, Spec
from l1ctl.study.tune.keys import rescaled, rounded_matrix, tuned_keys

# Logarithms of factors on the spec's values, but "unmatched" is used as it is. Absent means zero.
Knobs = Mapping[str, float]

SPEED, BASELINE = "speed", "baseline"
_DIGITS = 4
_MOST_GAINS = 3  # inputs, for each to have a filter gain of its own
_MOVED_BY_BASELINE = {"plant.lqr.R", "plant.poles", "plant.K", "plant.lqr.Q"}


class Space:
    """The free knobs. `start` must state every value, and `chosen` names its defaults."""

    def __init__(self, start: Design, chosen: Mapping[str, Any], pinned: frozenset[str]) -> None:
        self.start, self.pinned = start, pinned
        # These two suit the desired dynamics, so they are chosen again when those change.
        self._rechosen = {"controller.K_v", "controller.K_g"} & set(chosen) - pinned
        spec, c = start.spec, start.controller
        m, alike = len(c.K), len(spec.filter.D or ()) == 1
        factors: dict[str, dict[str, tuple[float, float]]] = {
            "filter.D": {SPEED: (1e-3, 8.0)}
            | ({"lags": (0.1, 30.0)} if len(c.D.A) > m else {})
            | {f"gain {j}": (0.1, 10.0) for j in range(1, m) if alike and m <= _MOST_GAINS},
            "controller.alpha": {"alpha": (0.05, 20)},
            "controller.P_y": {"adaptation": (0.01, 100.0)}
            | ({"unmatched": (0.2, 20.0)} if len(c.C_m) > m == len(c.tracked) else {}),
            "controller.Q": {"Q": (1e-3, 1e3)},
            "controller.K_v": {"K_v": (0.03, 30)},
            "filter.Z": {"Z": (0.1, 10)} if len(c.Z.A) else {},
            "controller.gamma": {"regressors": (1e-4, 1)},
            "controller.integral": {"integral": (0.1, 30)} if c.K_i is not None else {},
            "plant.observer.R": {"observer": (1e-2, 1e2)} if spec.plant.observer else {},
            "plant.observer.Q": {"recovery": (1, 1e3)} if spec.plant.observer else {},
        }
        self.ranges = {
            name: (math.log(low), math.log(high))
            for key, group in factors.items()
            if key not in pinned
            for name, (low, high) in group.items()
        }
        # A stated model has its K closed already, and a stated K_g belongs to its desired dynamics.
        self.baseline_is_free = bool(
            c.baseline
            and spec.plant.A_m is None
            and "controller.K_g" in self._rechosen
            and not _MOVED_BY_BASELINE & pinned
        )

    def design(self, knobs: Knobs) -> Design:
        """Returns the design at `knobs`, with the start's sets and scales. Raises DesignError."""
        start, spec, c = self.start, self.start.spec, self.start.controller

        def factor(name: str, key: str = "", follows: float = 1.0) -> float:
            return 1.0 if key in self.pinned else follows * math.exp(knobs.get(name, 0.0))

        filters, gains, speed, lags = spec.filter, spec.gains, factor(SPEED), factor("lags")
        assert filters.D is not None
        D = rescaled(filters.D, speed * lags, 1 / lags)
        if any(name.startswith("gain ") for name in knobs):
            D = _diagonal(D[0][0], [factor(f"gain {j}") for j in range(len(c.K))])
        filters = replace(
            filters,
            D=D,
            Z=filters.Z and rescaled(filters.Z, factor("Z")),
            Z_pole=filters.Z_pole and filters.Z_pole * factor("Z"),
        )
        if BASELINE in knobs:
            K_v = None if "controller.K_v" in self._rechosen else gains.K_v
            gains = replace(gains, K_v=K_v, K_g=None)
        plant = _weighted(spec.plant, c.B_m, *map(factor, (BASELINE, "observer", "recovery")))
        spec = replace(spec, plant=plant, filter=filters, gains=gains)
        draft = build_controller(spec)

        # The predictor keeps pace with the filter, so that one knob speeds up the whole controller.
        alpha = factor("alpha", "controller.alpha", speed)
        kept = adaptation_rate(c) / adaptation_rate(draft)
        P_y = factor("adaptation", "controller.P_y", speed**2 * kept)
        gains = replace(
            gains,
            alpha=c.alpha * alpha,
            P_y=_sheared_weight(draft, knobs.get("unmatched", 0.0)) * P_y,
            Q=c.Q * factor("Q", "controller.Q", P_y / alpha),
            epsilon_q=c.epsilon_q if "controller.epsilon_q" in self.pinned else None,
            K_v=draft.K_v * factor("K_v"),
            K_g=draft.K_g,
            integral=gains.integral and gains.integral * factor("integral"),
        )
        omega, theta, sigma = start.adaptation.gamma
        gamma = omega * factor("regressors"), theta * factor("regressors"), sigma
        spec = replace(spec, gains=gains, adaptation=replace(spec.adaptation, gamma=gamma))
        adaptation = replace(start.adaptation, gamma=gamma)
        return Design(spec, build_controller(spec), adaptation, start.scales, {})

    def keys(self, knobs: Knobs) -> dict[str, Any]:
        """The tuned values as a user would write them, by dotted key."""
        spec = self.design(knobs).spec
        keys = tuned_keys(spec, _DIGITS) | _plant_keys(spec, knobs)
        keys["controller.gamma"] = [rounded(gamma, _DIGITS) for gamma in spec.adaptation.gamma]
        if spec.gains.integral:
            keys["controller.integral"] = rounded(spec.gains.integral, _DIGITS)
        if BASELINE in knobs:
            keys["controller.K_g"] = None
        return {key: value for key, value in keys.items() if key not in self.pinned}


def _sheared_weight(c: Controller, share: float) -> Array:
    """P_y, sheared so that σ̂ also answers the errors that the input does not drive directly.

    With every state measured and a share of 1, it takes for σ̂ the load that would shift the tracked
    outputs as far as those errors do.
    """
    if not share:
        return c.P_y
    driven, identity = c.C_m @ c.B_bar, np.eye(len(c.C_m))
    steady = np.linalg.solve(c.A_m.T, c.C_m[list(c.tracked)].T).T
    load = np.linalg.solve(steady @ c.B_bar, steady @ np.linalg.pinv(c.C_m))
    shear = identity + share * driven @ load @ (identity - driven @ c.W)
    P_y = shear.T @ c.P_y @ shear
    return np.asarray(P_y + P_y.T) / 2


def _diagonal(entry: Rational, gains: list[float]) -> TransferMatrix:
    def scaled(gain: float) -> Rational:
        return Rational(tuple(gain * a for a in entry.num), entry.den)

    zero, places = Rational((0.0,), (1.0,)), range(len(gains))
    return tuple(tuple(scaled(gains[i]) if i == j else zero for j in places) for i in places)


def _weighted(plant: Plant, B: Array, baseline: float, observer: float, recovery: float) -> Plant:
    """Returns `plant` with a faster baseline and observer, and more loop transfer recovery."""
    if plant.observer:
        Q, R = plant.observer
        assert Q is not None and R is not None
        along = B @ B.T * np.linalg.norm(Q, 2) / np.linalg.norm(B, 2) ** 2
        plant = replace(plant, observer=(Q + (recovery - 1) * along, R / observer**2))
    return replace(
        plant,
        lqr=plant.lqr and (plant.lqr[0], plant.lqr[1] / baseline**2),
        poles=plant.poles and tuple(pole * math.sqrt(baseline) for pole in plant.poles),
        K=None if plant.K is None else plant.K * baseline,
    )


def _plant_keys(spec: Spec, knobs: Knobs) -> dict[str, Any]:
    plant = spec.plant
    matrices: dict[str, Array | None] = {}
    if plant.observer:
        matrices |= dict(zip(("observer.Q", "observer.R"), plant.observer, strict=True))
    if BASELINE in knobs:
        matrices |= {"lqr.R": plant.lqr[1] if plant.lqr else None, "K": plant.K}
    keys: dict[str, Any] = {
        f"plant.{key}": rounded_matrix(M, 2 * _DIGITS if key == "observer.Q" else _DIGITS)
        for key, M in matrices.items()
        if M is not None
    }
    if BASELINE in knobs and plant.poles:
        keys["plant.poles"] = [
            f"{pole:.{_DIGITS}g}" if pole.imag else rounded(pole.real, _DIGITS)
            for pole in plant.poles
        ]
    return keys
