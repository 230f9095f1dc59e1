"""Design a controller."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l1ctl.api.specs import Spec, unwrapped
from l1ctl.certify import assess as internal
from l1ctl.errors import SpecError
from l1ctl.output.data import design_data
from l1ctl.output.design_report import design_report

if TYPE_CHECKING:
    import control


class Design:
    """A controller, and what is proved of it. Get one from `design_controller`."""

    def __init__(self, _spec: Spec, _design: internal.Assessed) -> None:
        self._spec, self._design = _spec, _design

    @property
    def spec(self) -> Spec:
        """The spec that this was designed from."""
        return self._spec

    @property
    def certified(self) -> bool:
        """Whether a certificate holds in full at the spec's Γ, and covers the spec's own run."""
        return bool(self._design.certified)

    def to_dict(self) -> dict[str, Any]:
        """What `l1ctl design --json` prints: matrices, norms, bounds and conditions."""
        return design_data(self._design)

    def report(self) -> str:
        """What `l1ctl design` prints."""
        return design_report(self.to_dict())

    def controller_system(self, name: str = "controller") -> "control.NonlinearIOSystem":
        """The adaptive law in continuous time, from the inputs y and r to the output u.

        Start it at `initial_state`. It leaves out the baseline −K x, which the caller adds; and
        for an ODE plant its signals are measured from the equilibrium.
        """
        from l1ctl.api.iosystems import controller_system

        return controller_system(self._design, name)

    def initial_state(self, y0: ArrayLike) -> NDArray[np.float64]:
        """The state that `controller_system` starts in, given the first measurement."""
        p = len(self._design.controller.C_m)
        try:
            y = np.asarray_chkfinite(y0, float).reshape(p)
        except (TypeError, ValueError):
            raise SpecError(f"y0 must hold one finite number for each of {p} outputs.") from None
        return self._design.law.start(y)

    def linear_systems(self) -> "dict[str, control.StateSpace]":
        """The linear parts, by name.

        plant     the nominal plant with no feedback, (A_m + B_m K, B_m, C_m)
        desired   the desired response from r to y, (A_m, B_m K_g, C_m)
        baseline  the gain −K from x; zero where no baseline is applied
        D, Z      the filter D(s) and the interactor Z(s)
        D_over_Z  D(s) Z⁻¹(s)
        """
        from l1ctl.api.iosystems import linear_systems

        return linear_systems(self._design)

    def __repr__(self) -> str:
        return f"<l1ctl.Design {self.spec.name!r}, {'' if self.certified else 'not '}certified>"


def spec_of(given: Spec | Design) -> Spec:
    return given.spec if isinstance(given, Design) else given


def design_controller(spec: Spec) -> Design:
    """Build the controller and judge its certificates. A failed condition is no error.

    Raises DesignError for a plant or filter outside the method's assumptions.
    """
    return Design(spec, internal.design(unwrapped(spec)))
