"""Ranges that no proof can follow: "Parameters with a range" in docs/guides/certificates.md.

Under some keys the loader turns a parameter into one number, which would silently drop its range.
"""

from collections.abc import Iterator

from l1ctl.certify.result import Reason
from l1ctl.certify.uncertainty.declarations import TOLERANCE
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import Use, extremes_of, ranged_uses

_NOISE_SAMPLES = ("noise", "noise_dt", "seed")  # bounds hold for any noise within noise_bound
_REMEDIES = {
    "model": "write the plant as plant.ode, whose rates may depend on {name}",
    "hardware": "give it one value, and check others with l1ctl sweep --vary {key}=LIST",
    "class": "write the widest value that it takes as a number",
}
_OWN_REMEDIES = {
    "plant.C": "give it one value, since the sensors' gains are taken as exact",
    "plant.extra_states": "give it one value, and add {name} where the rates use that state",
}


def ignored_ranges(spec: Spec) -> Iterator[Reason]:
    """Yield a reason for each key of the true loop, or of its class, that would drop a range."""
    for use in ranged_uses(spec):
        if use.role in _REMEDIES and not _is_harmless(spec, use):
            yield Reason(
                use.key,
                f"{use.key} depends on {use.name}, and a proof would cover only "
                f"{use.name} = {spec.parameters[use.name]:g} there, not its range: {remedy(use)}",
            )


def remedy(use: Use) -> str:
    """Say how to write the spec so that the range is followed, or is not needed."""
    return _OWN_REMEDIES.get(use.key, _REMEDIES[use.role]).format(key=use.key, name=use.name)


def _is_harmless(spec: Spec, use: Use) -> bool:
    """Whether what holds for the key's stated value holds over the whole range."""
    field, stated = use.key.rpartition(".")[2], spec.uncertainty
    if use.role == "hardware":
        effects = spec.effects
        is_bounded = bool((effects.noise_bound < float("inf")).all())
        return field in _NOISE_SAMPLES and (is_bounded or field != "noise")
    if use.role != "class" or use.key in ("uncertainty.d", "uncertainty.b"):
        return False
    if use.key.startswith("uncertainty.parameter_ranges."):
        low, high = stated.parameter_ranges[field]
    else:
        low, high = stated.omega_range if field == "omega_range" else (0, getattr(stated, field))
    ends, slack = extremes_of(spec, use.key), TOLERANCE * max(abs(low), abs(high))
    return bool(low - slack <= ends.min() and ends.max() <= high + slack)
