"""The desired dynamics A_m = A − B K, from the plant and its lqr, poles or K."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.linearize import linearize
from l1ctl.errors import DesignError
from l1ctl.lti.minimal import reachable_basis
from l1ctl.lti.network import Block
from l1ctl.lti.placement import lqr_gain, place
from l1ctl.lti.scaling import state_units, unit_rows
from l1ctl.lti.stability import describe_roots, unstable_eigenvalues
from l1ctl.lti.zeros import undetectable_modes
from l1ctl.spec.model import Plant

_ASK_FOR_LQR = "`plant.lqr: {Q: 1, R: 1}`"


@dataclass(frozen=True)
class DesiredModel:
    """M(s) = C (sI − A)⁻¹ B, on which the predictor runs, and the gains that produced it.

    A is Hurwitz, unless there is a `loop`: then A is the open plant's, and that is its loop.
    """

    A: Array
    B: Array
    C: Array
    K: Array
    K_baseline: Array
    loop: Block | None = None

    @property
    def closed(self) -> "DesiredModel":
        """The stable model from a command to y, by which speeds and steady gains are judged."""
        if self.loop is None:
            return self
        G = self.loop.part(["load"], ["y"])
        return DesiredModel(G.A, G.B, G.C, 0 * G.B.T, 0 * G.B.T)


def desired_model(plant: Plant) -> DesiredModel:
    if plant.A_m is not None:
        assert plant.B is not None
        A, B = plant.A_m, plant.B
        _require_hurwitz(A, "plant.A_m", "State the model with its feedback closed: A − B K")
        K = _gain(plant, A, B)
        A_m = A
    else:
        A, B = _open_loop(plant)
        K = _gain(plant, A, B)
        A_m = A - B @ K
        _require_hurwitz(A_m, *_advice(plant))
    return DesiredModel(A_m, B, plant.C, K, 0 * abs(K) if plant.feedback == "adaptive" else K)


def plant_model(plant: Plant) -> DesiredModel:
    """The plant with no feedback, stable or not."""
    A, B = _open_loop(plant) if plant.A_m is None else (plant.A_m, plant.B)
    assert B is not None
    return DesiredModel(A, B, plant.C, 0 * abs(B.T), 0 * abs(B.T))


def _open_loop(plant: Plant) -> tuple[Array, Array]:
    if plant.A is not None and plant.B is not None:
        return plant.A, plant.B
    assert plant.ode is not None
    return linearize(plant.ode, plant.states)


def _require_hurwitz(A: Array, name: str, remedy: str) -> None:
    unstable = unstable_eigenvalues(A)
    if unstable.size:
        raise DesignError(
            f"{name} is not Hurwitz: it has eigenvalues at {describe_roots(unstable)}. {remedy}."
        )


def _advice(plant: Plant) -> tuple[str, str]:
    """What to call desired dynamics that are not stable, and how to correct them."""
    if plant.K is not None:
        return "A − B K, for plant.K,", f"The sign is u = −K x. Correct K, or use {_ASK_FOR_LQR}"
    if plant.poles is not None:
        return "A − B K, for plant.poles,", f"Choose stable poles, or use {_ASK_FOR_LQR}"
    if plant.lqr is not None:
        return "A − B K, for plant.lqr,", "Give every state some weight in Q"
    return "the plant", (
        f"Give it desired dynamics with {_ASK_FOR_LQR}, plant.poles or plant.K, or state the "
        "controller that holds it under baseline"
    )


def _gain(plant: Plant, A: Array, B: Array) -> Array:
    if plant.K is not None:
        return plant.K
    if plant.lqr is None and plant.poles is None:
        return np.zeros(B.T.shape)
    scale = state_units(A, B, plant.C)
    A_s, B_s = A * scale / scale[:, None], B / scale[:, None]
    stuck = undetectable_modes(A_s.T, unit_rows(B_s.T))
    if stuck.size:
        raise DesignError(
            f"no feedback can stabilize the plant: its inputs do not reach the modes at "
            f"{describe_roots(stuck)}. Check plant.B, or leave those states out of the model."
        )
    if plant.poles is not None:
        return _placing_gain(A_s, B_s, plant.poles) / scale
    assert plant.lqr is not None
    Q, R = plant.lqr
    try:
        return lqr_gain(A_s, B_s, Q * np.outer(scale, scale), R) / scale
    except np.linalg.LinAlgError:
        raise DesignError(
            "plant.lqr has no stabilizing solution. Give every state some weight in Q, and bring "
            "Q and R nearer in size, or use plant.poles."
        ) from None


def _placing_gain(A: Array, B: Array, poles: tuple[complex, ...]) -> Array:
    """Place the poles. Modes that the inputs do not reach must be among them."""
    V = reachable_basis(A, B)
    rest = np.linalg.svd(V)[0][:, V.shape[1] :]
    fixed = np.linalg.eigvals(rest.T @ A @ rest).astype(complex)
    free = list(poles)
    for mode in fixed:
        nearest = free.pop(int(np.argmin(abs(np.array(free) - mode))))
        if abs(nearest - mode) > 1e-3 * abs(mode):
            raise DesignError(
                f"plant.poles cannot be placed: the inputs do not reach the modes at "
                f"{describe_roots(fixed)}. List those among the poles, or use {_ASK_FOR_LQR}."
            )
    K = place(V.T @ A @ V, V.T @ B, free) @ V.T
    # Repeated poles move a long way under rounding, but their polynomial does not.
    unit = max(map(abs, poles))
    if not np.allclose(np.poly((A - B @ K) / unit), np.poly(np.divide(poles, unit)), 1e-2, 0):
        raise DesignError(
            "plant.poles cannot be placed accurately: the inputs barely reach some mode. Choose "
            f"poles nearer to the plant's own, or use {_ASK_FOR_LQR}."
        )
    return K
