"""Where a parameter with a range has become a number, so that no proof can follow its range."""

from collections.abc import Iterator, Mapping
from typing import Any

from l1ctl.spec.model import Spec
from l1ctl.spec.scope import words

# Where a parameter stays a symbol, or means nothing to the true loop. Anywhere else, it has become
# a number by the time that the spec is read.
_SYMBOLIC = {
    "name", "parameters", "reference", "plant.ode", "plant.define", "plant.nominal",
    "uncertainty.f", "uncertainty.unmatched", "uncertainty.parameter_ranges", "uncertainty.b_0",
    "uncertainty.d", "uncertainty.b", "uncertainty.r_max",
}  # fmt: skip


def folded_ranges(spec: Spec) -> list[tuple[str, str]]:
    """Each such key, with the parameter's name."""
    spans = spec.uncertainty.parameter_spans
    symbolic = _SYMBOLIC | ({"uncertainty.omega"} if spec.varying_omega else set())
    found = _mentions(spec.document, "", symbolic) if spans else ()
    return list(dict.fromkeys((key, name) for key, name in found if name in spans))


def _mentions(value: Any, key: str, skipped: set[str]) -> Iterator[tuple[str, str]]:
    """Each name in a document's texts, with the key that it stands under."""
    if key in skipped:
        return
    if isinstance(value, str):
        yield from ((key, word) for word in words(value))
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _mentions(item, f"{key}.{name}".lstrip("."), skipped)
    elif isinstance(value, list):
        for item in value:
            yield from _mentions(item, key, skipped)
