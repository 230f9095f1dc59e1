"""Coverage that fails safe: "What is covered" in docs/guides/certificates.md.

A design's features are read from the fields of its records. So a field that is added to the spec
or to the controller is outside every certificate, once switched on, until one of them names it.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from l1ctl.certify.result import Reason
from l1ctl.design.result import Design
from l1ctl.spec.model import Effects


def named(**records: str) -> frozenset[str]:
    """Return a set of features, given each record's field names separated by spaces."""
    return frozenset(f"{key}.{name}" for key, names in records.items() for name in names.split())


# The paper's law on a linear plant, and the fields that change nothing in the loop.
BASIC = named(
    spec="name parameters requirements document chosen reference m_r y_origin r_origin omega x0",
    plant="A A_m B C lqr poles K feedback=sensors feedback=baseline feedback=adaptive "
    "states inputs outputs",
    simulation="t_end output_dt dt tolerance cut_steps",
    uncertainty="omega_range rho_0 f b_0 d b r_max parameter_ranges parameter_spans",
    filter="D Z Z_pole max_sensitivity max_noise_gain max_noise order",
    gains="K_g track alpha Q epsilon_q P_y K_v y0_known feedforward=filtered",
    adaptation="gamma scale_gamma gamma_bar theta_max sigma_max operating_radius substeps adapt",
    effects="noise_dt seed",
    # What the hardware changes in the loop shows in the effects and in the law.
    hardware=" ".join(field.name for field in dataclasses.fields(Effects)),
    law="A_m B_m C_m K K_baseline baseline Z T_z B_bar W H A_H K_v A_v P_v P_y Q K_g alpha "
    "epsilon_q D B_f y0_known tracked actuator_gain residuals chosen gamma omega_range theta_max "
    "sigma_max",
)
# What both proofs of the real loop also cover of the law's structure.
REAL_LAW = BASIC | named(
    spec="baseline",
    gains="add_on feedforward=direct",
    law="nominal_loop is_direct holds_omega needs_held_omega all_pass",
)
_WORDS = {
    "controller.all_pass": "a plant with unstable zeros",
    "controller.sample_time": "a sampled controller",
    "effects.noise_bound": "sensor noise",
    "effects.input_delay": "input delay",
    "effects.measurement_delay": "measurement delay",
    "effects.noise": "sensor noise",
    "effects.quantization": "quantization",
    "effects.actuator": "actuator dynamics",
    "controller.actuator": "the controller's model of its actuator",
    "controller.K_i": "integral action",
    "baseline": "an addition to your own baseline",
    "controller.add_on": "an addition to a baseline",
    "controller.feedforward": "direct feedforward",
    "controller.is_direct": "direct feedforward",
    "controller.holds_omega": "an ω̂ that is held",
    "controller.needs_held_omega": "a filter that needs ω̂ held",
    "controller.L": "the baseline's observer",
    "wrap": "an angle that wraps: leave out plant.wrap, to prove the loop with a continuous one",
    "plant.dead_time": "dead time",
    "varying_omega": "an ω that varies with the input or with time",
    "effects.actuator_lag": "actuator lag",
    "effects.rate_limit": "a rate limit",
    "simulation.engage_at": "switching on during a run: leave out simulation.engage_at",
    "simulation.warm_start": "a warm start, only one from rest: leave out simulation.warm_start",
}
_SECTIONS = {"spec": "", "gains": "controller.", "adaptation": "controller.", "law": "controller."}


def uncovered(design: Design, covers: frozenset[str], subject: str) -> tuple[Reason, ...]:
    """Return a reason for each feature that is switched on in the design, and is not in `covers`.

    `subject` starts the sentence, as in "the loop certificate does".
    """
    records = ("spec", design.spec), ("law", design.controller), ("law", design.adaptation)
    features = (name for label, record in records for name in _features(label, record, covers))
    return tuple(dict.fromkeys(_reason(feature, subject) for feature in features))


def _features(label: str, record: Any, covers: frozenset[str]) -> Iterator[str]:
    kind: type = type(record)
    for name, field in _unnamed(label, kind, covers):
        value = getattr(record, field)
        if label == "spec" and dataclasses.is_dataclass(value) and field != "baseline":
            yield from _features(field, value, covers)
        elif isinstance(value, str):  # a choice, each of whose values is a feature
            yield from {f"{name}={value}"}.difference(covers)
        elif not _is_off(value):
            yield name


@functools.cache
def _unnamed(label: str, kind: type, covers: frozenset[str]) -> list[tuple[str, str]]:
    """Return the features that `covers` leaves out, with their fields. A sweep asks often."""
    pairs = ((f"{label}.{field.name}", field.name) for field in dataclasses.fields(kind))
    return [pair for pair in pairs if pair[0] not in covers]


def _is_off(value: Any) -> bool:
    """None, zero and an infinite limit switch a feature off. Nothing else does."""
    if value is None:
        return True
    if isinstance(value, int | float | np.ndarray | np.generic):
        return not np.count_nonzero(value) or np.count_nonzero(np.isinf(value)) == np.size(value)
    if dataclasses.is_dataclass(value):
        return all(_is_off(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_off, value.values() if isinstance(value, Mapping) else value))
    return False


def _reason(feature: str, subject: str) -> Reason:
    record, _, rest = feature.partition(".")
    key, _, choice = (_SECTIONS.get(record, f"{record}.") + rest).partition("=")
    words = _WORDS.get(key, f"{key}: {choice}" if choice else key)
    return Reason(key, f"{subject} not cover {words}")
