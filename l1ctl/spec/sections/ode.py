"""A nonlinear plant: its states, inputs, rates and equilibrium."""

import re
from collections.abc import Mapping
from typing import Any

import sympy

from l1ctl.expr import symbols
from l1ctl.spec import limits, shapes
from l1ctl.spec.faults import Fault, count, suggest
from l1ctl.spec.literals import Scalar
from l1ctl.spec.model import Ode
from l1ctl.spec.scope import Scope, check_name, resolved, scope_of
from l1ctl.spec.sections.signals import claim_names, numbered, read_names
from l1ctl.spec.values import Values, frozen

_NUMBERED_INPUT = re.compile(r"\bu\(?([0-9]{1,2})\b")


def read_states(values: Values) -> tuple[str, ...]:
    """The states of the design model: as named, else as the ODE lists them."""
    values.depend_on("plant.ode", "plant.states", "plant.extra_states")
    rates, extra = values.raw("plant.ode"), values.raw("plant.extra_states") or {}
    if values.has("plant.states"):
        states = read_names(values, "plant.states", len(values.raw("plant.states")), "")
    elif isinstance(rates, dict):
        states = tuple(str(name) for name in rates if name not in extra)
        in_order = numbered("plant.states", len(states))
        states = in_order if set(states) == set(in_order) else states
    else:
        states = numbered("plant.states", len(rates) - len(extra))
    if not 0 < len(states) <= limits.STATES - len(extra):
        problem = f"must give from 1 to {limits.STATES} rates, and at least one is no extra state"
        values.refuse("plant.ode", problem)
    values.depend_on("plant.ode", "plant.states")
    return states


def count_inputs(values: Values, states: tuple[str, ...]) -> int:
    """Returns the number of named inputs, or else the highest of u1, u2, … that is used."""
    values.depend_on("plant.inputs", "plant.define")
    if values.has("plant.inputs"):
        return len(values.raw("plant.inputs"))
    rates, defined = values.raw("plant.ode"), values.raw("plant.define") or {}
    texts = [*(rates.values() if isinstance(rates, dict) else rates), *defined.values()]
    own = {*defined, *values.parameters, *states, *(values.raw("plant.extra_states") or ())}
    used = (match for text in texts for match in _NUMBERED_INPUT.finditer(str(text)))
    return max([1, *(int(match[1]) for match in used if match[0] not in own)])


def read_ode(
    values: Values, states: tuple[str, ...], inputs: tuple[str, ...], model: Values
) -> Ode:
    """Returns the plant's ODE. `model` reads numbers with the nominal parameters."""
    n, m = len(states), len(inputs)
    taken = claim_names(values, {"plant.states": states, "plant.inputs": inputs})

    def initial(name: str, value: Scalar) -> float:
        if name != f"x{n + list(values.raw('plant.extra_states')).index(name) + 1}":
            check_name(name, taken)
        taken[name] = "an extra state"
        return values.evaluate(value)

    def definition(name: str, value: Scalar) -> Scalar:
        check_name(name, taken)
        return value

    extra = values.each("plant.extra_states", initial)
    definitions = values.each("plant.define", definition)
    x_e = model.array("plant.equilibrium.x", shapes.vector, *shapes.plant_has(n, "state"))
    u_e = model.array("plant.equilibrium.u", shapes.vector, *shapes.plant_has(m, "input"))
    values.depend_on("plant.states", "plant.inputs", "plant.extra_states", "plant.define")
    base = scope_of(values, states, inputs)
    base = base.plus({name: symbols.state(n + index) for index, name in enumerate(extra)})

    def written_out(value: Scalar, others: Mapping[str, sympy.Expr]) -> sympy.Expr:
        return base.plus(others).parse(value)

    scope = base.plus(resolved(values, "plant.define", definitions, written_out, symbols.parameter))
    rates = _rates(values, scope, (*states, *extra))
    values.depend_on("plant.equilibrium.x")
    return Ode(rates, frozen(list(extra.values())), x_e, u_e, model.parameters)


def _rates(values: Values, scope: Scope, states: tuple[str, ...]) -> Any:
    if isinstance(values.raw("plant.ode"), list):
        why = f"the plant has {count(len(states), 'state')}, counting extra ones"
        return values.read("plant.ode", scope.parse_each, len(states), why)

    def rate(name: str, value: Scalar) -> sympy.Expr:
        if name not in states:
            remedy = suggest(name, states, "list it in states or extra_states")
            raise Fault(f"is the rate of no state; {remedy}", name)
        return scope.parse(value)

    rates = values.each("plant.ode", rate)
    missing = [name for name in states if name not in values.raw("plant.ode")]
    if missing and set(states).issuperset(values.raw("plant.ode")):
        values.refuse("plant.ode", f"has no rate for {', '.join(missing)}; add `{missing[0]}: …`")
    return tuple(rates.get(name) for name in states)
