"""The class of loops that the loop certificate's bounds are for, in words."""

from collections.abc import Iterator

import numpy as np

from l1ctl.certify.hardware import hardware_words
from l1ctl.certify.loop.problem import LoopProblem
from l1ctl.certify.plants import SHARED_GAIN, PlantClass
from l1ctl.design.result import Design


def covered(design: Design, plants: PlantClass, problem: LoopProblem) -> tuple[str, ...]:
    hardware = hardware_words(design, "the actuator's limits (never reached)")
    stated = (
        text for text in plants.words if not (problem.setting.varying and text == SHARED_GAIN)
    )
    return *stated, *_plant(design, problem), *hardware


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
        terms = "the unmatched terms" if stated.declared else "the ODE" if stated.rates else "f"
        also = " and the unmatched terms" * bool(spec.uncertainty.unmatched and not stated.declared)
        yield f"the ranges of {', '.join(ranged)} in {terms}{also}"
    if stated.dead_time:
        yield "the plant's dead time"


def _varies(name: str, problem: LoopProblem) -> bool:
    return bool(np.ptp(problem.stated.spans.get(name, (0, 0))))
