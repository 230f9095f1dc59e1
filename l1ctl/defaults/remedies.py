"""Changes to a spec that give it an envelope: "The envelope" in docs/guides/certificates.md.

Each is tried on a design of its own, and is named only if something is then proved.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.defaults.draft import draft_design
from l1ctl.design.build import plain_plan
from l1ctl.errors import DesignError, SpecError
from l1ctl.spec.load import with_overrides

_HELD = {"controller.adapt": ["sigma"]}


class Remedy(NamedTuple):
    settings: dict[str, Any]  # by dotted key
    scale: float  # of the envelope with those
    certified: bool


def remedies(failed: Assessed) -> list[Remedy]:
    """Return the first change that works, for a design of which nothing is proved."""
    with contextlib.suppress(DesignError, SpecError):  # The user's other settings may rule it out.
        for settings in _candidates(failed) if not failed.envelope.scale else ():
            other = design(with_overrides(failed.spec, settings))
            if other.envelope.scale:
                return [Remedy(settings, other.envelope.scale, other.certified)]
    return []


def _candidates(failed: Assessed) -> Iterator[dict[str, Any]]:
    spec, why = failed.spec, failed.envelope.why
    if failed.loop.problem.obstacle or any(failed.loop.beyond()) or why is None:
        return
    if why.key != "loop.stable" and failed.adaptation.omega.outer:
        yield dict(_HELD)
    if why.key == "hardware.noise" and failed.origin.designed:
        # A designed filter takes all the noise that it is allowed, and a plain one often less.
        plain = draft_design(spec, plain_plan(spec))
        yield {"filter.D": plain.chosen["filter.D"], **_HELD}
