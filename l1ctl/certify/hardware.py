"""What the proofs for a real loop say of its hardware."""

from collections.abc import Iterator

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.result import Reason
from l1ctl.design.result import Design
from l1ctl.law.diagram import noise_bounds
from l1ctl.spec.model import Spec

_INFORMATIVE = 10  # the most times its limit at which a bound is quoted


def section_of(spec: Spec, name: str) -> str:
    """Return the section of the spec that sets this effect's value in the run."""
    is_known = np.array_equal(getattr(spec.effects, name), getattr(spec.hardware, name))
    return "hardware" if is_known else "effects"


def assumed_noise(spec: Spec) -> tuple[str, ...]:
    """Say what a proof assumes of Gaussian noise with no stated bound; empty if there is none."""
    effects = spec.effects
    if not (np.isinf(effects.noise_bound) & (effects.noise > 0)).any():
        return ()
    sizes = _listed(noise_bounds(effects))
    return (f"the sensors' noise stays within three standard deviations ({sizes})",)


def unbounded_noise(spec: Spec, is_enough: bool = False) -> Iterator[Reason]:
    """Yield a reason if the noise has no bound. It names one where that `is_enough` for a proof."""
    if assumed_noise(spec):
        section, text = section_of(spec, "noise"), "Gaussian sensor noise has no largest value"
        if is_enough:
            sizes = ", ".join(f"{size:.3g}" for size in noise_bounds(spec.effects))
            text += f": if yours stays within [{sizes}], state that in {section}.noise_bound"
        yield Reason(f"{section}.noise", text)


def past_limit(bound: float, room: float, subject: str = "") -> str:
    """Finish a sentence on a limit that the bound passes. A far larger bound is no guide."""
    if bound > _INFORMATIVE * room:
        return ", and the proof cannot rule out that it is reached"
    return f", and {subject}is only bounded by {bound:.4g}"


def hardware_words(design: Design, of_limits: str) -> Iterator[str]:
    """Describe what the loop has beyond the ideal one. `of_limits` is the text for any limits."""
    effects, c = design.spec.effects, design.controller
    if T := design.spec.adaptation.sample_time:
        yield f"the controller sampled every {T:g} s, between samples too"
    amounts = (
        ("an input delay of {} s", effects.input_delay),
        ("a measurement delay of {} s", effects.measurement_delay),
        ("an actuator lag of {} s", effects.actuator_lag),
        ("any sensor noise within {}", noise_bounds(effects)),
        ("quantization in steps of {}", effects.quantization),
    )
    yield from (text.format(_listed(values)) for text, values in amounts if values.any())
    is_sensed = c.reads_state and c.baseline and not c.baseline.reads_exact_state
    parts = (
        ("your baseline as the spec states it", design.spec.baseline),
        ("a baseline that reads those sensors", is_sensed and not effects.has_perfect_sensors),
        ("the actuator's transfer function", effects.actuator is not None),
        (of_limits, effects.is_limited),
        ("the baseline's observer", design.spec.plant.observer),
        ("integral action", c.K_i is not None),
    )
    yield from (text for text, is_there in parts if is_there)


def _listed(values: Array) -> str:
    texts = [f"{value:.4g}" for value in values]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"


def conditions(design: Design) -> tuple[str, ...]:
    """Return what the run, the margins and any proof assume beyond what the spec says."""
    baseline, spec = design.controller.baseline, design.spec
    is_perfect = spec.effects.has_perfect_sensors and spec.hardware.has_perfect_sensors
    if baseline is None or not baseline.reads_exact_state or is_perfect:
        return ()
    return (
        "the baseline reads the exact state, with none of the sensors' delay or noise: if you only "
        "have those sensors, set `plant.feedback: observer`",
    )
