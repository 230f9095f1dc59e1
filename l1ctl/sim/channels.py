"""A run's figures for each tracked output and each actuator, in that signal's own units."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.sim.tallies import Quantity, Spans, Tally, extremes_of
from l1ctl.spec.labels import output_labels

_END = 0.05  # the part of the run over which the final error is averaged
ERROR, APPLIED_RATES = Quantity("y", "y_m"), Quantity("u_applied", form="rates")
OUTPUT_TALLIES: tuple[Tally, ...] = (*extremes_of(ERROR), ("square", ERROR), ("integral", ERROR))
INPUT_TALLIES: tuple[Tally, ...] = (
    *extremes_of("u_applied", APPLIED_RATES),
    ("at_limit", Quantity("command")),
    ("at_limit", APPLIED_RATES),
)


@dataclass(frozen=True)
class OutputFigures:
    """The figures of y − y_m, one output's error from the desired response."""

    name: str
    rms_error: float
    peak_error: float
    final_error: float


@dataclass(frozen=True)
class InputFigures:
    """The figures of one actuator's output, with the baseline and the equilibrium's input."""

    name: str
    min: float
    max: float
    limits: tuple[float, float]
    at_limit: float  # the part of the time
    rate_peak: float
    rate_limit: float
    at_rate_limit: float


def output_figures(design: Design, spans: Spans) -> list[OutputFigures]:
    labels, rms = output_labels(design.spec), np.sqrt(spans.mean("square", ERROR))
    peak, final = spans.peak(ERROR), spans.last(_END).mean("integral", ERROR)
    return [
        OutputFigures(labels[i], float(rms[i]), float(peak[i]), float(final[i]))
        for i in design.controller.judged_outputs
    ]


def input_figures(design: Design, spans: Spans, applied: Array) -> list[InputFigures]:
    """Returns each input's figures. `applied` samples u_applied, also after a divergence."""
    plant, effects = design.spec.plant, design.spec.effects
    u_e, reached = plant.u_e, np.vstack([*spans.extremes("u_applied"), applied])
    low, high = effects.saturation.T
    at_limit = spans.mean("at_limit", Quantity("command")).clip(max=1)
    at_rate_limit = spans.mean("at_limit", APPLIED_RATES).clip(max=1)
    return [
        InputFigures(
            name,
            float(reached[:, j].min() + u_e[j]),
            float(reached[:, j].max() + u_e[j]),
            (float(low[j] + u_e[j]), float(high[j] + u_e[j])),
            float(at_limit[j]),
            float(spans.peak(APPLIED_RATES)[j]),
            float(effects.rate_limit[j]),
            float(at_rate_limit[j]),
        )
        for j, name in enumerate(plant.inputs)
    ]
