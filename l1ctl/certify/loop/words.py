"""The class of loops that the loop certificate's bounds are for, in words."""

from collections.abc import Iterator

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.problem import LoopProblem
from l1ctl.certify.plants import PlantClass
from l1ctl.design.result import Design


def covered(design: Design, plants: PlantClass, problem: LoopProblem) -> tuple[str, ...]:
    return *plants.words, *_plant(design, problem), *_hardware(design, problem)


def _plant(design: Design, problem: LoopProblem) -> Iterator[str]:
    spec, stated = design.spec, problem.stated
    if problem.setting.varying:
        yield "an ω that differs between the inputs and changes at any time"
    if stated.rates:
        yield "the plant's own ODE"
    elif stated.declared:
        yield "every f within the declared bounds"
    elif "uncertainty.f" not in spec.chosen:
        yield "the spec's f"
    if spec.uncertainty.unmatched:
        yield "the unmatched terms"
    if ranged := [name for name in spec.uncertainty.parameter_ranges if _varies(name, problem)]:
        yield f"the ranges of {', '.join(ranged)} in the plant's expressions"
    if stated.dead_time:
        yield "the plant's dead time"


def _varies(name: str, problem: LoopProblem) -> bool:
    return bool(np.ptp(problem.stated.spans.get(name, (0, 0))))


def _hardware(design: Design, problem: LoopProblem) -> Iterator[str]:
    setting, effects, c = problem.setting, design.spec.effects, design.controller
    if setting.sample_time:
        yield f"the controller sampled every {setting.sample_time:g} s, between samples too"
    amounts = (
        ("an input delay of {} s", effects.input_delay),
        ("a measurement delay of {} s", effects.measurement_delay),
        ("an actuator lag of {} s", effects.actuator_lag),
        ("any sensor noise within {}", np.nan_to_num(effects.noise_bound, posinf=0.0)),
        ("quantization in steps of {}", effects.quantization),
    )
    yield from (text.format(_listed(values)) for text, values in amounts if values.any())
    limits = np.isfinite(effects.saturation).any() or np.isfinite(effects.rate_limit).any()
    parts = (
        ("the actuator's transfer function", effects.actuator is not None),
        ("the actuator's limits, which are never reached", limits),
        ("the baseline's observer", c.L is not None),
        ("the integral trim", c.K_i is not None),
    )
    yield from (text for text, is_there in parts if is_there)


def _listed(values: Array) -> str:
    texts = [f"{value:.4g}" for value in values]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"
