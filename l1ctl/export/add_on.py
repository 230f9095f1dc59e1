"""The spec that an add-on is designed from."""

from l1ctl.errors import SpecError
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Spec


def as_add_on(spec: Spec) -> tuple[Spec, list[str]]:
    """The spec with L1 as an addition to its baseline, and a note if that changes its design."""
    if spec.gains.add_on:
        return spec, []
    try:
        changed = with_overrides(spec, {"controller.add_on": True})
    except SpecError as fault:
        raise SpecError(f"an add-on needs controller.add_on: true, but then:\n{fault}") from None
    note = (
        "this add-on is designed with controller.add_on: true, which the spec does not have. Set "
        "it there, so that design, simulate and margin show the same loop."
    )
    return changed, [note]
