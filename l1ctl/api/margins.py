"""How far the loop is from instability."""

import copy
from collections.abc import Callable
from typing import Any

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.certify.assess import design
from l1ctl.output.margin_report import margin_data, margin_report
from l1ctl.study.margin.result import all_margins


class Margins:
    """A loop's gain, phase and delay margins. Get them from `margin`."""

    def __init__(self, _data: dict[str, Any]) -> None:
        self._data = _data

    def to_dict(self) -> dict[str, Any]:
        """What `l1ctl margin --json` prints. An infinite margin is None."""
        return copy.deepcopy(self._data)

    def report(self) -> str:
        """What `l1ctl margin` prints."""
        return margin_report(self._data)

    def __repr__(self) -> str:
        return f"<l1ctl.Margins {self._data['name']!r}>"


def margin(spec: Spec | Design, *, progress: Callable[[float], None] | None = None) -> Margins:
    """Measure the margins, linear and by simulation. An unstable loop is a result, not an error."""
    found = design(unwrapped(spec_of(spec)))
    return Margins(margin_data(found, all_margins(found, progress)))
