"""The part of the controller that every filter shares: its model, baseline and interactor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.add_on import open_model, user_baseline, with_feedforward
from l1ctl.design.assumptions import default_pole, factor_plant, without_unstable_zeros
from l1ctl.design.desired import DesiredModel, desired_model, plant_model
from l1ctl.design.feedforward import trackable_outputs, unit_dc_gain
from l1ctl.design.interactor import Interactor, Quotient
from l1ctl.design.observer import observer_gain
from l1ctl.design.request import Request
from l1ctl.design.timescale import natural_rate
from l1ctl.errors import DesignError
from l1ctl.law.baseline import Baseline, observer_feedback, state_feedback
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.scaling import left_inverse
from l1ctl.lti.system import LinearSystem, TransferMatrix
from l1ctl.memo import memoized
from l1ctl.spec.model import Plant, UserBaseline


@dataclass(frozen=True)
class Factored:
    """The desired model M(s) = M̄(s) Z(s) B(s), which every filter shares."""

    model: DesiredModel
    baseline: Baseline | None  # in continuous time
    L: Array | None
    K_g: Array
    tracked: tuple[int, ...]
    rate: float
    all_pass: LinearSystem | None
    interactor: Interactor
    quotient: Quotient
    pole: float | None  # of Z, unless the user gave it whole
    chosen: Mapping[str, Any] = field(compare=False)


def factored(request: Request) -> Factored:
    """All of the controller that depends neither on D(s) nor on the predictor's gains."""
    gains, filters = request.gains, request.filter
    loop = request.plant, request.baseline, gains.add_on, request.omega_start
    return _factored(*loop, filters.Z, filters.Z_pole, gains.track, gains.K_g, request.m_r)


@memoized
def _factored(
    plant: Plant,
    given: UserBaseline | None,
    is_add_on: bool,
    omega: float,
    given_Z: TransferMatrix | None,
    Z_pole: float | None,
    track: tuple[int, ...] | None,
    K_g: Array | None,
    m_r: int,
) -> Factored:
    chosen: dict[str, Any] = {}
    model, L = plant_model(plant) if given else desired_model(plant), None
    p, m = len(model.C), model.B.shape[1]
    candidates = track or tuple(range(p))
    if given:
        baseline: Baseline | None = user_baseline(given, p)
    else:
        rate = _rate(model, candidates)
        L = observer_gain(model, plant.observer, rate, chosen) if plant.observer else None
        baseline = _baseline(plant, model, L, omega)
    if is_add_on and baseline:
        model = open_model(model, baseline, omega)
    if K_g is None and given and baseline and "r" in baseline.ports:
        K_g = np.zeros((m, m_r))
    elif K_g is None:
        try:
            K_g = unit_dc_gain(model.closed, track, m_r, plant.outputs)
        except DesignError:
            # A lack of rank, or a zero at the origin, is the cause to name if there is one.
            without_unstable_zeros(model, _rate(model.closed, candidates))
            raise
        chosen["controller.K_g"] = K_g.tolist()
    followed = model
    if is_add_on and baseline:
        baseline = with_feedforward(baseline, K_g)
        model = open_model(model, baseline, omega)
        assert model.loop
        G = model.loop.part(["r"], ["y"])
        followed = DesiredModel(G.A, G.B, G.C, model.K, model.K)
    rate, tracked = _rate(followed, candidates), trackable_outputs(followed, candidates, m_r)
    pole = Z_pole or default_pole(model, rate)
    Z = None if given_Z is None else repeat(realized(given_Z, "filter.Z"), m // len(given_Z))
    invertible, all_pass = without_unstable_zeros(model, pole)
    interactor, quotient = factor_plant(invertible, Z, pole)
    is_chosen = Z is None and Z_pole is None and interactor.degree
    chosen |= {"filter.Z_pole": pole} if is_chosen else {}
    parts = baseline, L, K_g, tuple(tracked), rate, all_pass, interactor, quotient
    return Factored(model, *parts, None if Z else pole, chosen)


def _rate(model: DesiredModel, candidates: tuple[int, ...]) -> float:
    """The natural rate of the outputs that can be tracked, or else of all."""
    tracked = trackable_outputs(model, candidates, model.B.shape[1])
    return natural_rate(model.A, model.B, model.C[tracked] if tracked else model.C)


def _baseline(plant: Plant, model: DesiredModel, L: Array | None, omega: float) -> Baseline | None:
    """What applies −K x. An observer takes the input's gain to be `omega`."""
    A, B, C, K = model.A + model.B @ model.K, model.B, model.C, model.K_baseline
    if L is not None:
        return observer_feedback(A, omega * B, C, K, L, start=np.linalg.pinv(C).astype(float))
    if not K.any():
        return None
    return state_feedback(K, left_inverse(C) if plant.feedback == "sensors" else None)


def realized(matrix: TransferMatrix, key: str) -> LinearSystem:
    try:
        return realize(matrix)
    except DesignError as error:
        raise DesignError(f"{key}: {error}") from None
