"""Load, build and change specs."""

import os
from collections.abc import Mapping
from typing import Any

from l1ctl.api.systems import without_systems
from l1ctl.errors import SpecError
from l1ctl.spec import load, model


class Spec:
    """A plant, its uncertainty and the controller's settings: checked, immutable and hashable.

    Get one from `load_spec` or `build_spec`.
    """

    def __init__(self, _spec: model.Spec) -> None:
        self._spec = _spec

    @property
    def name(self) -> str:
        """The name used in reports and plots."""
        return self._spec.name

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Spec":
        """A copy with keys set by dotted path, as in {"controller.gamma": 1000}.

        None removes a key, and indices count from 1. Raises SpecError.
        """
        return Spec(load.with_overrides(self._spec, _plain(overrides, self._spec.parameters)))

    def to_yaml(self) -> str:
        """YAML that loads to this spec again, with no other file."""
        return load.dump_spec(self._spec)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash(self._spec)

    def __repr__(self) -> str:
        return f"<l1ctl.Spec {self.name!r}>"


def load_spec(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Spec:
    """The spec in a YAML file, with `overrides` as in `Spec.with_overrides`. Raises SpecError."""
    if not isinstance(path, str | os.PathLike):
        raise SpecError("load_spec takes the path of a YAML file; for mappings, use build_spec.")
    return Spec(load.load_spec(path, _plain(overrides or {}, {})))


def build_spec(data: Mapping[str, Any]) -> Spec:
    """The spec in nested mappings with the keys of the YAML file. Raises SpecError.

    Values may be NumPy arrays. A continuous-time linear system of python-control or SciPy may
    stand for `plant`, for `plant.system` beside the plant's other keys, and for any transfer
    function.
    """
    parameters = data.get("parameters") if isinstance(data, Mapping) else None
    names = parameters if isinstance(parameters, Mapping) else {}
    return Spec(load.spec_from_mapping(without_systems(data, "", names)))


def unwrapped(spec: Spec) -> model.Spec:
    if not isinstance(spec, Spec):
        raise SpecError(
            f"expected a Spec, but got a {type(spec).__name__}; pass it through load_spec or "
            "build_spec first."
        )
    return spec._spec


def _plain(overrides: Mapping[str, Any], parameters: Mapping[str, float]) -> dict[str, Any]:
    if not isinstance(overrides, Mapping):
        raise SpecError('overrides must map dotted keys to values: {"controller.gamma": 1000}.')
    changes: dict[str, Any] = {}
    for key, value in overrides.items():
        if key == "plant.system":
            key, value = "plant", {"system": value}
        plain = without_systems(value, key, parameters)
        if key == "plant" and isinstance(plain, dict):
            changes |= {f"plant.{name}": item for name, item in plain.items()}
        else:
            changes[key] = plain
    return changes
