"""A run's figures for each tracked output and each actuator, in that signal's own units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.spec.labels import output_labels

_END = 0.05  # the part of the run over which the final error is averaged
# A rate is taken between two outputs, and so falls a little short of its limit.
AT_RATE_LIMIT = 0.95


@dataclass(frozen=True)
class OutputFigures:
    """Of y − y_m, the error from the desired response."""

    name: str
    rms_error: float
    peak_error: float
    final_error: float


@dataclass(frozen=True)
class InputFigures:
    """Of what leaves the actuator, with the baseline and the trim."""

    name: str
    min: float
    max: float
    limits: tuple[float, float]
    at_limit: float  # the part of the time
    rate_peak: float
    rate_limit: float
    at_rate_limit: float


def output_figures(design: Design, signals: Mapping[str, Array]) -> list[OutputFigures]:
    labels, errors = output_labels(design.spec), (signals["y"] - signals["y_m"]).T
    end = max(1, int(_END * errors.shape[1]))
    return [
        OutputFigures(
            labels[i],
            float(np.sqrt(np.mean(errors[i] ** 2))),
            float(np.abs(errors[i]).max()),
            float(errors[i, -end:].mean()),
        )
        for i in design.controller.judged_outputs
    ]


def input_figures(design: Design, signals: Mapping[str, Array]) -> list[InputFigures]:
    plant, effects = design.spec.plant, design.spec.effects
    trim = plant.u_e
    applied, command = signals["u_applied"], signals["command"]
    low, high = effects.saturation.T
    rates = input_rates(design, signals["t"], applied)
    return [
        InputFigures(
            name,
            float(applied[:, j].min() + trim[j]),
            float(applied[:, j].max() + trim[j]),
            (float(low[j] + trim[j]), float(high[j] + trim[j])),
            float(np.mean((command[:, j] < low[j]) | (command[:, j] > high[j]))),
            float(rates[:, j].max()),
            float(effects.rate_limit[j]),
            float(np.mean(rates[:, j] >= AT_RATE_LIMIT * effects.rate_limit[j])),
        )
        for j, name in enumerate(plant.inputs)
    ]


def input_rates(design: Design, t: Array, u: Array) -> Array:
    """|du/dt| between outputs. The steps of a held signal count over a whole sample."""
    if len(t) < 2:
        return np.zeros_like(u)
    apart = min(len(t) - 1, max(1, round((design.spec.adaptation.sample_time or 0) / t[1])))
    return np.asarray(np.abs(u[apart:] - u[:-apart]) / t[apart])
