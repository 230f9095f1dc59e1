"""Design a controller."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l1ctl.api.controllers import SampledController, vector
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.output.data import design_data
from l1ctl.output.envelope_data import envelope_data
from l1ctl.output.reports.design import design_report
from l1ctl.spec import model

if TYPE_CHECKING:
    import control


class Design:
    """A controller, and what is proved of it. Get one from `design_controller`.

    Examples
    --------
    >>> l1ctl.design_controller(spec).to_dict()["controller"]["A_m"]
    [[-1.0]]
    """

    def __init__(self, _spec: Spec, _design: Assessed) -> None:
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
        return design_data(self._design) | copy.deepcopy(self._envelope)

    def report(self, details: bool = False) -> str:
        """Describe the design as `l1ctl design` does.

        Parameters
        ----------
        details : bool
            Whether to add every figure, as `--details` does.

        Returns
        -------
        str
            The report, without colours.

        Examples
        --------
        >>> print(l1ctl.design_controller(spec).report())
        lag: stable, and CERTIFIED...
        """
        return design_report(self.to_dict(), self._worst, details)

    @cached_property
    def _envelope(self) -> dict[str, Any]:
        return envelope_data(self._design)

    @cached_property
    def _worst(self) -> dict[str, Any] | None:
        """The least margins at the plant's input; None where `margin` would refuse the ranges."""
        from l1ctl.output.margin_data import worst_data
        from l1ctl.study.margin.whole_loop import quick_loops

        try:
            return worst_data(self._design, *quick_loops(self._design))
        except SpecError:
            return None

    def sampled_controller(self, *, add_on: bool = False) -> SampledController:
        """Give a new controller that steps as the exported code does, for a loop in Python.

        Parameters
        ----------
        add_on : bool
            Whether the baseline stays in your own code, and `step_add` gives what to add to it.

        Returns
        -------
        SampledController
            It runs every controller.sample_time, which the spec must have.

        Examples
        --------
        >>> design = l1ctl.design_controller(spec.with_overrides({"controller.sample_time": 0.01}))
        >>> design.sampled_controller().step(y=0, r=0)
        array([0.])
        """
        if self._design.spec.adaptation.sample_time is None:
            raise SpecError("A sampled controller needs controller.sample_time in the spec.")
        if add_on and not self._design.controller.is_add_on:
            raise SpecError(
                "This design is no add-on. State your controller under baseline, or set "
                "controller.add_on: true beside plant.K, poles or lqr."
            )
        return SampledController(self._design, add_on)

    def controller_system(self, name: str = "controller") -> "control.NonlinearIOSystem":
        """Give the adaptive law as a system in continuous time. Start it at `initial_state`.

        For an ODE plant its signals are measured from the equilibrium. It includes an observer's
        baseline and your own, but the caller adds a state-feedback baseline −K x.

        With `hardware`, or in an add-on, it reads that −K x at the inputs u_baseline. Its model
        takes the input delay as a Padé approximation. With hardware.measured, it reads the
        actuator's output at the inputs u_applied.

        Parameters
        ----------
        name : str
            The system's name in python-control.

        Returns
        -------
        control.NonlinearIOSystem
            The law from the inputs y and r to the output u.

        Examples
        --------
        >>> l1ctl.design_controller(spec).controller_system().input_labels
        ['y[0]', 'r[0]']
        """
        from l1ctl.api.iosystems import controller_system

        return controller_system(self._design, name)

    def initial_state(self, y0: ArrayLike, x0: ArrayLike | None = None) -> NDArray[np.float64]:
        """Give the state that `controller_system` starts in.

        Parameters
        ----------
        y0 : array_like
            The first measurement.
        x0 : array_like, optional
            The plant's first state. It is needed only with simulation.warm_start, where the
            actuators start at the baseline's command and not at rest.

        Returns
        -------
        ndarray
            One entry for each state of the system.

        Examples
        --------
        >>> l1ctl.design_controller(spec).initial_state([0.5]).shape
        (6,)
        """
        from l1ctl.api.iosystems import initial_state

        spec, c = self._design.spec, self._design.controller
        is_warm = spec.simulation.warm_start and c.reads_state and c.actuator
        x = vector("x0", x0, len(c.A_m), "states") if is_warm else 0 * spec.x0
        return initial_state(self._design, vector("y0", y0, len(c.C_m), "outputs"), x)

    def linear_systems(self) -> "dict[str, control.StateSpace]":
        """The linear parts, by name.

        plant       the nominal plant with no feedback, (A_m + B_m K, B_m, C_m)
        desired     the desired response from r to y
        baseline    yours, from (r, y); else the gain −K from x, or zero where none is to be applied
        controller  the whole controller's linear model, from (r, y) to the command
        D, Z        the filter D(s) and the interactor Z(s)
        D_over_Z    D(s) Z⁻¹(s)
        """
        from l1ctl.api.iosystems import linear_systems

        return linear_systems(self._design)

    def __repr__(self) -> str:
        return f"<l1ctl.Design {self.spec.name!r}, {'' if self.certified else 'not '}certified>"


def spec_of(given: Spec | Design) -> model.Spec:
    """The internal spec of what a public function was given."""
    return unwrapped(given.spec if isinstance(given, Design) else given)


def design_controller(spec: Spec) -> Design:
    """Build the controller and judge its certificates.

    Raises DesignError for a plant or filter outside the method's assumptions.

    Parameters
    ----------
    spec : Spec
        What it leaves out is chosen by default.

    Returns
    -------
    Design
        One that is not certified is a result, not an error.

    Examples
    --------
    >>> l1ctl.design_controller(spec).certified
    True
    """
    return Design(spec, design(unwrapped(spec)))
