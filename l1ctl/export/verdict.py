"""What the header and the FMU say is proved of the sampled loop, a paragraph at a time."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed


def guarantee_text(design: Assessed) -> list[str]:
    """Paragraphs that begin with a dash are the items of a list."""
    guarantee, plant = design.guarantee, design.spec.plant
    if guarantee.x_max is None or guarantee.u_applied_max is None:
        return [
            "There is none: this sampled loop is NOT CERTIFIED, and no bound on it is proved.",
            *(f"- {reason.text}" for reason in design.reasons),
        ]
    origin = ", measured from the equilibrium" if plant.ode else ""
    return [
        f"This sampled loop is CERTIFIED, by the {guarantee.by} certificate. "
        f"At all times, between samples too{origin}:",
        f"- states: {_bounds(plant.states, guarantee.x_max)}",
        f"- inputs, baseline included: {_bounds(plant.inputs, guarantee.u_applied_max)}",
        "It covers:",
        *(f"- {text}" for text in guarantee.covers),
        "It assumes:",
        "- that the plant is as the spec describes it",
        "- exact arithmetic: rounding is not covered",
        "- that every step comes on time, and none is refused",
        *(f"- the declared {key}, which was sampled but not proved" for key in guarantee.assumes),
    ]


def _bounds(names: Sequence[str], values: Array) -> str:
    upward = Context(prec=4, rounding=ROUND_CEILING)  # a bound that is rounded down is none
    return ", ".join(
        f"|{name}| ≤ {float(upward.create_decimal(repr(float(value)))):g}"
        for name, value in zip(names, values, strict=True)
    )
