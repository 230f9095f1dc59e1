"""The templates, and the names that all of them use."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2

from l1ctl.certify.assess import Assessed
from l1ctl.certify.hardware import conditions
from l1ctl.export.calls import has_plain_step, past_commands, whole_calls
from l1ctl.export.names import comment, xml_text
from l1ctl.export.prose import guarantee_text, hardware_text
from l1ctl.export.statements import initializer
from l1ctl.expr.c_code import Precision
from l1ctl.version import __version__


@dataclass(frozen=True)
class Target:
    """A design with a sample time, and the form in which it is exported."""

    design: Assessed
    prefix: str
    precision: Precision
    warnings: Sequence[str] = ()  # from the simulation of its sampled loop

    def render(self, template: str, **context: Any) -> str:
        design, calls = self.design, whole_calls(self.design)
        shared = {
            "design": design,
            "plant": design.spec.plant,
            "c": design.controller,
            "baseline": design.controller.baseline,
            "conditions": conditions(design),
            "T": design.spec.adaptation.sample_time,
            "calls": calls,
            "call": calls[0],
            "plain": has_plain_step(design.controller),
            "reads_state": design.controller.reads_state,
            "past": past_commands(design),
            "hardware": hardware_text(design),
            "guarantee": guarantee_text(design),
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
