"""Where the parameters that have a range stand in a spec, and what the range means there."""

import contextlib
import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.expr.syntax.tokens import tokenize
from l1ctl.spec.document import merged
from l1ctl.spec.faults import Faults
from l1ctl.spec.keys import KEYS
from l1ctl.spec.load import spec_from_mapping
from l1ctl.spec.model import Spec
from l1ctl.spec.scope import extremes, names_in, read_parameters, read_tables, words
from l1ctl.spec.values import Blocked, Values

Role = Literal[
    "run",  # the true loop alone reads it, and a proof can follow its range
    "hardware",  # the true actuators and sensors, which a proof takes at one value
    "model",  # one number serves both the true plant and the design
    "class",  # it states a range or a bound of the plants that are to be covered
    "design",  # it shapes only the controller, or the length and accuracy of a run
    "nominal",  # it is read with the values of plant.nominal
    "requirement",
]

# The first entry that holds a key decides. Any other key counts as part of the model.
_ROLES: dict[Role, tuple[str, ...]] = {
    "run": (
        "reference", "plant.ode", "plant.define", "plant.x0", "uncertainty.omega", "uncertainty.f",
        "uncertainty.unmatched",
    ),
    "hardware": ("hardware", "effects"),
    "class": ("uncertainty",),
    "design": (
        "controller", "baseline", "filter", "simulation", "plant.lqr", "plant.poles", "plant.K",
        "plant.observer",
    ),
    "nominal": ("plant.nominal", "plant.equilibrium", "plant.A_m"),
    "requirement": ("requirements",),
}  # fmt: skip
_MOST_CORNERS, _INNER_CASES = 16, 3
# Under these keys, NAME_in_model gives the design model a value, and the true plant takes NAME's.
PLANT_KEYS = ("plant.A", "plant.B", "plant.C", "plant.tf", "plant.extra_states")
IN_MODEL = "_in_model"


class Use(NamedTuple):
    """A key whose value depends on the parameter `name`, which has a range of its own."""

    key: str
    name: str
    role: Role


def ranged_uses(spec: Spec) -> list[Use]:
    """Returns each `Use`, also by way of other parameters. A range of one value gives none."""
    ranges = spec.uncertainty.parameter_ranges
    names = {
        name
        for name, ends in ranges.items()
        if {*ends} != {spec.parameters[name]}
        or spec.parameters.get(name + IN_MODEL, ends[0]) != ends[0]
    }
    if not names:
        return []
    uses = (
        Use(key, name, _role(spec, key, name))
        for key, value in _numeric_keys(spec.document)
        for name in _sources(spec, value)
        if name in names
    )
    return list(dict.fromkeys(uses))


def written(spec: Spec, key: str) -> Any:
    """A key's value as the spec writes it, or None."""
    return Values(dict(spec.document), Faults()).raw(key)


def depends_on_range(spec: Spec, value: Any) -> bool:
    """Whether a value, as written, mentions a parameter with a range or one defined from such."""
    return bool(_sources(spec, value))


def extremes_of(spec: Spec, key: str) -> Array:
    """The lowest and the highest value of each entry of a key over the ranges, 2×N."""
    return extremes(_values(spec, {}), written(spec, key), spec.uncertainty.parameter_spans)


def parameter_cases(spec: Spec) -> list[dict[str, float]]:
    """All the parameters' values at corners of the ranges, and at a few points within them."""
    ranges, generator = spec.uncertainty.parameter_ranges, np.random.default_rng(0)
    if not ranges:
        return []
    low, high = np.array([*ranges.values()]).T
    if 2 ** len(ranges) <= _MOST_CORNERS:
        corners = np.array([*itertools.product(*ranges.values())])
    else:
        corners = np.where(generator.random((_MOST_CORNERS, len(low))) < 0.5, low, high)
    cases = []
    for point in (*corners, *generator.uniform(low, high, (_INNER_CASES, len(low)))):
        with contextlib.suppress(Blocked):  # a parameter that is defined from these has no value
            given = dict(zip(ranges, point.tolist(), strict=True))
            cases.append(dict(_values(spec, given).parameters))
    return cases


def with_design_fixed(spec: Spec, names: Collection[str], model_too: bool = False) -> Spec:
    """The same loop, in a spec where changing the parameters `names` leaves the controller alone.

    The keys that the design reads get copies of those parameters, called `<name>_stated`. What
    they set under `hardware` is repeated under `effects`, where the run goes on following them.
    With `model_too`, PLANT_KEYS get them as `<name>_in_model`: see `true_loop.with_true_plant`.
    """
    ranged = [use for use in ranged_uses(spec) if use.name in names]
    uses = [use for use in ranged if use.role in ("design", "class") or "hardware." in use.key]
    models = [use for use in ranged if model_too and is_of_plant(use)]
    if not uses and not models:
        return spec
    definitions, copies = spec.document["parameters"], dict[str, str]()
    taken = {*names_in(spec.document), *definitions}
    for name in spec.uncertainty.parameter_spans:
        if any(source in names for source in _sources(spec, name)):
            candidates = (f"{name}_stated{'_' * k}" for k in itertools.count())
            copies[name] = next(copy for copy in candidates if copy not in taken)
    added = {new: _renamed(definitions[old], copies) for old, new in copies.items()}
    in_model = {name: name + IN_MODEL for name in copies if models}
    added |= {new: copies[old] for old, new in in_model.items() if new not in definitions}
    changes = {f"parameters.{name}": value for name, value in added.items()}
    changes |= {use.key: _renamed(written(spec, use.key), in_model) for use in models}
    for use in uses:
        changes[use.key] = _renamed(written(spec, use.key), copies)
        if use.role == "hardware":
            changes[use.key.replace("hardware.", "effects.")] = written(spec, use.key)
    return spec_from_mapping(changed(spec.document, changes))


def is_of_plant(use: Use) -> bool:
    """Whether the key states both the true plant and the design model."""
    return use.role == "model" and f"{use.key}.".startswith(tuple(f"{k}." for k in PLANT_KEYS))


def changed(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The document with new values for whole keys, which are not checked."""
    result = dict(document)
    for key, value in changes.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        result = merged(result, value)
    return result


def _role(spec: Spec, key: str, name: str) -> Role:
    section, _, rest = key.partition(".")
    if key == "plant.B" and spec.plant.ode:
        return "nominal"
    if key == f"uncertainty.parameter_ranges.{name}":  # a range about its own stated value
        return "design"
    if section == "hardware" and written(spec, f"effects.{rest}") is not None:
        return "design"
    roles = (role for role, keys in _ROLES.items() for k in keys if f"{key}.".startswith(f"{k}."))
    return next(roles, "model")


def _numeric_keys(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each key that may hold an expression, with its value; the definitions of names apart."""
    for name, value in section.items():
        key = f"{prefix}{name}"
        kind = KEYS[key].kind if key in KEYS else None
        if key in ("parameters", "tables") or kind in ("text", "choice", "flag", "names"):
            continue
        if isinstance(value, Mapping) and kind in ("section", "range"):
            yield from _numeric_keys(value, f"{key}.")
        else:
            yield key, value


def _sources(spec: Spec, value: Any) -> list[str]:
    """Returns the parameters with a range of their own on which a written value depends."""
    stated, reached = spec.uncertainty, names_in(value)
    reached += [word.removesuffix(IN_MODEL) for word in reached if word.endswith(IN_MODEL)]
    for word in reached:
        if word in stated.parameter_spans and word not in stated.parameter_ranges:
            reached += [w for w in words(spec.document["parameters"][word]) if w not in reached]
    return [word for word in reached if word in stated.parameter_ranges]


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, Mapping):
        return {key: _renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    if isinstance(value, str) and words(value):
        for _, word, start in reversed(tokenize(value.replace("±", "+"))):
            if word in names:
                value = value[:start] + names[word] + value[start + len(word) :]
    return value


def _values(spec: Spec, parameters: Mapping[str, float]) -> Values:
    """The spec's document with these parameters, ready to evaluate a number."""
    values = Values(merged(dict(spec.document), {"parameters": dict(parameters)}), Faults())
    values.tables = read_tables(values)
    values.parameters = read_parameters(values)
    return values
