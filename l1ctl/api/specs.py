"""Load, build and change specs."""

import os
from collections.abc import Mapping
from typing import Any

from l1ctl.api.systems import period_of, without_systems
from l1ctl.errors import SpecError
from l1ctl.spec import load, model
from l1ctl.spec.keys import MODEL_SECTIONS


class Spec:
    """A plant, its uncertainty and the controller's settings: checked, immutable and hashable.

    Get one from `load_spec` or `build_spec`.

    Examples
    --------
    >>> spec.name
    'lag'
    """

    def __init__(self, _spec: model.Spec) -> None:
        self._spec = _spec

    @property
    def name(self) -> str:
        """The name used in reports and plots."""
        return self._spec.name

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Spec":
        """Copy the spec with some keys changed. Raises SpecError.

        Parameters
        ----------
        overrides : mapping
            Values by dotted key. None removes a key, and indices count from 1.

        Returns
        -------
        Spec
            The changed copy.

        Examples
        --------
        >>> spec.with_overrides({"name": "fast", "controller.gamma": 1000})
        <l1ctl.Spec 'fast'>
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
    """Read a spec. Raises SpecError.

    Parameters
    ----------
    path : path
        A YAML file.
    overrides : mapping, optional
        Values by dotted key, as in `Spec.with_overrides`.

    Returns
    -------
    Spec
        The checked spec.

    Examples
    --------
    >>> with open("lag.yaml", "w", encoding="utf-8") as file:
    ...     print(spec.to_yaml(), file=file)
    >>> l1ctl.load_spec("lag.yaml") == spec
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise SpecError("load_spec takes the path of a YAML file; for mappings, use build_spec.")
    return Spec(load.load_spec(path, _plain(overrides or {}, {})))


def build_spec(data: Mapping[str, Any]) -> Spec:
    """Make a spec from nested mappings. Raises SpecError.

    Parameters
    ----------
    data : mapping
        It has the keys of the YAML file, and its values may be NumPy arrays. A linear system of
        python-control or SciPy may stand for `plant` or `baseline`, for `system` beside the other
        keys of either, and for any transfer function. Only those two sections may be discrete.

    Returns
    -------
    Spec
        The checked spec.

    Examples
    --------
    >>> l1ctl.build_spec({"plant": {"tf": "1/(s + 1)"}, "uncertainty": {"omega_range": [1, 2]}})
    <l1ctl.Spec 'plant'>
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
    """The overrides with each python-control or SciPy system written as data."""
    if not isinstance(overrides, Mapping):
        raise SpecError('overrides must map dotted keys to values: {"controller.gamma": 1000}.')
    changes: dict[str, Any] = {}
    for key, value in overrides.items():
        section, _, name = str(key).partition(".")
        if section in MODEL_SECTIONS and name in ("system", "tf"):
            period = overrides.get(f"{section}.sample_time")
            if name == "system":
                key, value = section, {"system": value, "sample_time": period}
            elif own := period_of(value, section, period):
                changes[f"{section}.sample_time"] = own["sample_time"]
        plain = without_systems(value, key, parameters)
        if key == "plant" and isinstance(plain, dict):
            changes |= {f"plant.{name}": item for name, item in plain.items()}
        else:
            changes[key] = plain
    return changes
