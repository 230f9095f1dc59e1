"""Changes to a spec that give it an envelope: "The envelope" in docs/guides/certificates.md.

Each is tried on a design of its own, and is named only if something is then proved.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.errors import DesignError, SpecError
from l1ctl.spec.load import with_overrides


class Remedy(NamedTuple):
    key: str
    value: Any
    scale: float  # of the envelope with that setting
    certified: bool


def remedies(failed: Assessed) -> list[Remedy]:
    """Return the first setting that works, for a design of which nothing is proved."""
    for key, value in _candidates(failed) if not failed.envelope.scale else ():
        try:
            other = design(with_overrides(failed.spec, {key: value}))
        except (DesignError, SpecError):  # The user's other settings may rule it out.
            continue
        if other.envelope.scale:
            return [Remedy(key, value, other.envelope.scale, other.certified)]
    return []


def _candidates(failed: Assessed) -> Iterator[tuple[str, Any]]:
    why = failed.envelope.why
    if failed.loop.problem.obstacle or any(failed.loop.beyond()) or why is None:
        return
    if why.key != "loop.stable" and failed.adaptation.omega.outer:
        yield "controller.adapt", ["sigma"]
