"""A design's envelope as plain data. Finding it takes time, so a run's record goes without."""

from typing import Any

from l1ctl.certify.assess import Assessed
from l1ctl.certify.hardware import assumed_noise
from l1ctl.defaults.remedies import remedies
from l1ctl.output.data import plain


def envelope_data(design: Assessed) -> dict[str, Any]:
    """The entry that `design --json` has beside those of `design_data`."""
    envelope = design.envelope
    more = {
        "assumes_noise": bool(envelope.scale and assumed_noise(design.spec)),
        "remedies": [remedy._asdict() for remedy in remedies(design)],
    }
    return {"envelope": plain(envelope) | plain(more)}
