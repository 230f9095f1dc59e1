"""The templates, and the names and paragraphs that they use. A dash starts a list's item."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.hardware import conditions
from l1ctl.design.numbers import ceiling
from l1ctl.design.result import Design
from l1ctl.export.calls import Call, has_plain_step, past_commands, whole_calls
from l1ctl.export.names import comment, xml_text
from l1ctl.export.statements import initializer
from l1ctl.expr.c_code import Precision
from l1ctl.memo import freeze
from l1ctl.version import __version__


@dataclass(frozen=True)
class Target:
    """A design with a sample time, and the form in which it is exported."""

    design: Assessed
    prefix: str
    precision: Precision
    warnings: Sequence[str] = ()  # from the simulation of its sampled loop
    add_on: bool = False  # whether the baseline is left to the caller

    @property
    def calls(self) -> tuple[Call, ...]:
        return whole_calls(self.design, self.add_on)

    def render(self, template: str, **context: Any) -> str:
        design, calls = self.design, self.calls
        shared = {
            "design": design,
            "plant": design.spec.plant,
            "c": design.controller,
            "baseline": design.controller.baseline,
            "conditions": conditions(design),
            "T": design.spec.adaptation.sample_time,
            "calls": calls,
            "call": calls[0],
            "plain": has_plain_step(design, self.add_on),
            "absolute": design.spec.r_origin.any(),
            "wrap": design.spec.wrap,
            "add_on": self.add_on,
            "reads_state": design.controller.reads_state and not self.add_on,
            "past": past_commands(design),
            "hardware": _hardware_text(design),
            "guarantee": _add_on_text(design) if self.add_on else guarantee_text(design),
            "engaging": _engaging_text(self.add_on),
            "warnings": self.warnings,
            "p": self.prefix,
            "P": self.prefix.upper(),
            "precision": self.precision,
            "numbers": functools.partial(initializer, precision=self.precision),
            "version": __version__,
        }
        return _environment().get_template(f"{template}.jinja").render(shared | context)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        autoescape=jinja2.select_autoescape(("xml.jinja", "html.jinja")),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": comment, "xml_text": xml_text}
    return environment


def guarantee_text(design: Assessed) -> list[str]:
    """Returns the paragraphs that say what is proved of the sampled loop."""
    guarantee, plant = design.guarantee, design.spec.plant
    origin = ", measured from the equilibrium" if plant.ode else ""
    if guarantee.x_max is None or guarantee.u_applied_max is None:
        return _envelope_text(design, origin)
    return [
        f"This sampled loop is CERTIFIED, by the {guarantee.by} certificate. "
        f"At all times, between samples too{origin}:",
        f"- states: {_bounds(plant.states, guarantee.x_max)}",
        f"- inputs, baseline included: {_bounds(plant.inputs, guarantee.u_applied_max)}",
        "It covers:",
        *(f"- {text}" for text in guarantee.covers),
        "It assumes:",
        *(f"- {text}" for text in _conditions(design)),
        *(f"- the declared {key}, which was sampled but not proved" for key in guarantee.assumes),
    ]


def _add_on_text(design: Assessed) -> list[str]:
    """Returns what is proved of the add-on around the spec's baseline."""
    baseline = design.controller.baseline
    if baseline and baseline.A.size and not baseline.is_sampled:
        return [
            "There is none: this add-on is NOT CERTIFIED. The proofs have the spec's observer "
            "inside this code's substeps, and one that runs only at the samples is another loop. "
            "State yours as a system under `baseline` to have it proved."
        ]
    return [
        *guarantee_text(design),
        "Any guarantee is for THE SPEC'S BASELINE. None of its gains is in this code, which cannot "
        "tell whether yours is the same. Where yours differs, as in its gains, its sampling or its "
        "anti-windup, nothing is proved.",
    ]


def _engaging_text(add_on: bool) -> list[str]:
    """Returns the paragraphs that say what `engage` does, and what it does not promise."""
    start = (
        "What is added then starts at zero. Where the spec's baseline integrates, it keeps the "
        "present load, and L1 cancels later changes. Otherwise L1 goes on to cancel that load too."
        if add_on
        else "The command then continues with no bump, and goes on to follow r."
    )
    return [
        f"It takes the plant to be at rest at y under that command, within any limits. {start}",
        "The estimates work from that point, so the signal sizes that the substeps are good for "
        "count from there. The set of sigma is widened to leave its stated room both around the "
        "present load and around none, and z holds sigma scaled back into the stated set.",
        "NO BOUND IS PROVED after engaging: the guarantee is for a start by init. The loop's "
        "linear part, and so its margins, are the same. A plant that is not at rest is taken for "
        "one under a load, which gives a transient.",
    ]


def _envelope_text(design: Assessed, origin: str) -> list[str]:
    """Returns why the loop is not certified, and what is proved of it for smaller signals."""
    envelope, plant = design.envelope, design.spec.plant
    reasons = [f"- {reason.text}" for reason in design.reasons]
    if envelope.x_max is None or envelope.u_applied_max is None:
        return [
            "There is none: this sampled loop is NOT CERTIFIED, and no bound on it is proved.",
            *reasons,
        ]
    return [
        "This sampled loop is NOT CERTIFIED as the spec states it:",
        *reasons,
        f"Within the envelope below, at all times, between samples too{origin}:",
        f"- states: {_bounds(plant.states, envelope.x_max)}",
        f"- inputs, baseline included: {_bounds(plant.inputs, envelope.u_applied_max)}",
        "The envelope covers:",
        *(f"- only {text}" for text in envelope.scaled),
        *(f"- {text}" for text in envelope.covers),
        *([f"Beyond it, {envelope.why.text}."] if envelope.why else []),
        "It assumes:",
        *(f"- that {text}" for text in envelope.assumes),
        *(f"- {text}" for text in _conditions(design)),
    ]


def _conditions(design: Design) -> Iterator[str]:
    """Yields the proof's assumptions on the surrounding loop, which the user must ensure."""
    spec, c = design.spec, design.controller
    yield "that the plant is as the spec describes it"
    yield "exact arithmetic: rounding is not covered"
    yield "that every step comes on time, and none is refused"
    yield "that each command goes out at its sample: the time to compute it is input delay"
    yield "that the delays and lags are exactly those above, and that there are no others"
    yield "that at the first step, also after a reset, the actuators hold the input at rest"
    if spec.effects.measurement_delay.any():
        yield "that late sensors read the output at x0 until they catch up"
    if c.baseline and c.baseline.reads_exact_state:
        yield "that the x passed for the baseline is exact, with no delay or noise"
    elif c.reads_state:
        yield "that the x passed for the baseline is worked out from the same y, by X_FROM_Y"
    if c.measured:
        yield "that the measurement of the actuators is exact, with no delay or noise"
    idle = ("noise", "noise_dt", "seed")  # which no bound depends on
    for name, stated in vars(spec.hardware).items():
        is_replaced = freeze(stated) != freeze(getattr(spec.effects, name))
        if is_replaced and name not in idle and name in (spec.document.get("hardware") or {}):
            yield f"effects.{name} in place of hardware.{name}, for which nothing is proved"


def _bounds(names: Sequence[str], values: Array) -> str:
    return ", ".join(
        f"|{name}| ≤ {ceiling(value, 4):g}" for name, value in zip(names, values, strict=True)
    )


def _hardware_text(design: Design) -> list[str]:
    """Returns the paragraphs that describe the actuators, or none if they are ideal."""
    plant = design.spec.plant
    facts = {name: ", ".join(_actuator(design, j)) for j, name in enumerate(plant.inputs)}
    if not any(facts.values()):
        return []
    lines = ["The controller counts on these actuators:"]
    lines += (f'- "{name}": {text or "ideal"}' for name, text in facts.items())
    if np.isfinite(design.spec.hardware.saturation).any():
        lines.append(
            "The command can exceed the limits. Where the actuator does not enforce one itself, "
            "CLIP THE COMMAND to it."
        )
    if np.isfinite(design.spec.hardware.rate_limit).any():
        lines.append("Where the actuator does not limit its own rate, limit that of the command.")
    return lines


def _actuator(design: Design, j: int) -> Iterator[str]:
    hardware = design.spec.hardware
    low, high = hardware.saturation[j] + design.spec.plant.u_e[j]
    if hardware.input_delay[j]:
        yield f"a delay of {hardware.input_delay[j]:.6g} s"
    if np.isfinite([low, high]).any():
        yield f"limits of {low:.6g} to {high:.6g}"
    if hardware.actuator_lag[j]:
        yield f"a lag of {hardware.actuator_lag[j]:.6g} s"
    if np.isfinite(hardware.rate_limit[j]):
        yield f"a rate of at most {hardware.rate_limit[j]:.6g} a second"
    if hardware.actuator:
        yield "the transfer function in hardware.actuator"
