"""A finished design: all that simulation and export need, with no certificate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from l1ctl.design.optimal_filter.result import OptimalFilter
from l1ctl.law.controller import Controller
from l1ctl.law.diagram import Diagram, loop_diagram
from l1ctl.law.open_law import OpenLaw, open_law
from l1ctl.law.projection import Adaptation
from l1ctl.spec.model import Spec


@dataclass(frozen=True)
class Scales:
    """Estimates, not bounds, of the peak ‖x‖ and ‖u‖ in operation. Positive and finite."""

    x: float
    u: float


@dataclass(frozen=True)
class FilterOrigin:
    """Where the filter came from: the user, the ideal loop's rule, or one for a real loop."""

    kind: Literal["given", "ideal", "designed", "gentle", "plain"]
    designed: OptimalFilter | None = None  # for a designed or a gentle one
    failure: str | None = None  # why none could be designed, if that is why it is plain


@dataclass(frozen=True)
class Design:
    """A controller, ready to simulate or export."""

    spec: Spec  # with its reference and time span filled in
    controller: Controller
    adaptation: Adaptation
    scales: Scales
    chosen: Mapping[str, Any]  # every default by dotted key, as a user would write it
    origin: FilterOrigin = field(default=FilterOrigin("given"), kw_only=True, compare=False)

    @property
    def diagram(self) -> Diagram:
        """The loop that the spec's run meets."""
        return loop_diagram(self.controller, self.spec.effects, self.spec.adaptation.sample_time)

    @property
    def law(self) -> OpenLaw:
        """The law as it is exported, for a caller who passes in any gain on the state."""
        return open_law(self.controller.as_exported, self.adaptation)
