"""The sampled controller as an object, for a loop in Python."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.export.calls import law_inputs, law_of, past_commands, whole_calls
from l1ctl.law.engage import engagement
from l1ctl.law.origin import ORIGIN
from l1ctl.law.wrap import unwrapped


class SampledController:
    """The exported code's controller, with no compiler. Get one from `Design.sampled_controller`.

    Call `step`, or in an add-on `step_add`, once every controller.sample_time. Signals are in the
    plant's own units, and r is as in the spec. A sample that is not finite raises SpecError, a
    result that is not finite raises OverflowError, and either leaves the state as it was.

    Examples
    --------
    >>> design = l1ctl.design_controller(spec.with_overrides({"controller.sample_time": 0.01}))
    >>> controller, y = design.sampled_controller(), 0.0
    >>> for _ in range(800):
    ...     y += 0.01 * (controller.step(y, 1)[0] - y)
    >>> print(f"{y:.2f}")
    1.00
    """

    def __init__(self, _design: Design, _add_on: bool) -> None:
        self._design, calls = _design, whole_calls(_design, _add_on)
        self._calls = {call.measured: call for call in calls}
        self._laws = {call.measured: law_of(_design, call) for call in calls}
        self._law = self._laws[False].law
        self._engagement = engagement(self._law, _design.controller.baseline)
        self._signals = {signal.name: signal for call in calls for signal in call.inputs}
        self.reset()

    def reset(self) -> None:
        """Start again, with the actuators at rest. The next step takes its start from y."""
        z, origin = np.zeros(self._law.size), np.zeros(self._law.inputs[ORIGIN])
        self._restart(z, origin, {}, np.zeros(len(self._law.controller.K)))

    def engage(self, y: ArrayLike, r: ArrayLike | None, command: ArrayLike) -> None:
        """Take over a plant that is at rest at y, so that the next step continues with no bump.

        No bound is proved from such a start.

        Parameters
        ----------
        y : array_like
            The sensors, as they read.
        r : array_like or None
            The reference. An add-on does not read it.
        command : array_like
            The whole command that the actuators hold.

        Returns
        -------
        None
            Go on with a step, at this sample or the next.

        Examples
        --------
        >>> design = l1ctl.design_controller(spec.with_overrides({"controller.sample_time": 0.01}))
        >>> controller = design.sampled_controller()
        >>> controller.engage(80, 80, 95)
        >>> controller.step(80, 80).round(6)
        array([95.])
        """
        u_e, baseline = self._design.spec.plant.u_e, self._design.controller.baseline
        inputs = self._inputs({"y": y} if self._calls[False].adds else {"y": y, "r": r}, {})
        y_now, r_now = inputs["y"][:, 0], inputs["r"][:, 0]
        held, passed = self._engagement.at_rest(y_now, vector("command", command, len(u_e)) - u_e)
        z, origin = self._engagement.states(y_now, r_now, held, passed)
        self._restart(z, origin, inputs | {"baseline": passed[:, None]}, held)
        self._awaits_x = "x" in self._signals and bool(baseline and baseline.reads_exact_state)

    def step(
        self,
        y: ArrayLike,
        r: ArrayLike,
        x: ArrayLike | None = None,
        *,
        actuator: ArrayLike | None = None,
    ) -> NDArray[np.float64]:
        """Advance to this sample, and give the command.

        Parameters
        ----------
        y : array_like
            The sensors, as they read.
        r : array_like
            The reference.
        x : array_like, optional
            The plant's state, where the baseline is a gain on it.
        actuator : array_like, optional
            What the actuators put out now, in place of the controller's model of them.

        Returns
        -------
        ndarray
            The whole command, with the baseline and the equilibrium. It is not clipped.

        Examples
        --------
        >>> design = l1ctl.design_controller(spec.with_overrides({"controller.sample_time": 0.01}))
        >>> design.sampled_controller().step(0, 0)
        array([0.])
        """
        if self._calls[False].adds:
            raise SpecError("This is an add-on: call step_add(y, baseline).")
        state = {"x": x} if "x" in self._signals else {}
        result, inputs = self._advance({"y": y, "r": r, **state}, actuator)
        return np.ravel(result + inputs.get("baseline", 0)) + self._design.spec.plant.u_e

    def step_add(
        self, y: ArrayLike, baseline: ArrayLike, *, actuator: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """Advance an add-on to this sample, and give what to add to your own command.

        Parameters
        ----------
        y : array_like
            The sensors, as they read.
        baseline : array_like
            Your controller's whole command of this sample, before any clipping.
        actuator : array_like, optional
            What the actuators put out now, in place of the controller's model of them.

        Returns
        -------
        ndarray
            What to add to `baseline`. Clip only the sum.

        Examples
        --------
        >>> changes = {"controller.sample_time": 0.01, "baseline.pid": {"kp": 2, "ki": 1}}
        >>> design = l1ctl.design_controller(spec.with_overrides(changes))
        >>> design.sampled_controller(add_on=True).step_add(0, 2)
        array([0.])
        """
        if not self._calls[False].adds:
            raise SpecError("step_add needs an add-on: get one by sampled_controller(add_on=True).")
        return self._advance({"y": y, "baseline": baseline}, actuator)[0].ravel()

    def _restart(self, z: Array, origin: Array, last: dict[str, Array], held: Array) -> None:
        self._z, self._origin, self._last = z[:, None], origin[:, None], last
        past = past_commands(self._design)
        self._sent: deque[Array] = deque([held[:, None]] * past, past)
        self._held, self._awaits_x = held, False

    def _inputs(
        self, arguments: dict[str, ArrayLike | None], last: dict[str, Array]
    ) -> dict[str, Array]:
        """The law's inputs, with any angles continuous with the `last` ones."""
        rests = {name: self._signals[name].rest for name in arguments}
        moved = {k: vector(k, arguments[k], len(rest)) - rest for k, rest in rests.items()}
        last_y = last["y"][:, 0] if last else np.zeros(len(moved["y"]))
        moved = unwrapped(self._design.spec.wrap, self._design.controller, moved, last_y)
        return law_inputs(self._design, {name: value[:, None] for name, value in moved.items()})

    def _advance(
        self, arguments: dict[str, ArrayLike | None], actuator: ArrayLike | None
    ) -> tuple[Array, dict[str, Array]]:
        """Take a sample. Returns the law's output, less what is passed in, and its inputs."""
        if (measured := actuator is not None) not in self._laws:
            raise SpecError("This design has no use for actuator; set hardware.measured: true.")
        now = self._inputs(arguments | ({"actuator": actuator} if measured else {}), self._last)
        z, origin, last = self._z, self._origin, self._last
        if self._awaits_x:  # `engage` could only work x out from y
            last = last | {"baseline": now["baseline"]}
            y, r, baseline = (last[name][:, 0] for name in ("y", "r", "baseline"))
            z, origin = (v[:, None] for v in self._engagement.states(y, r, self._held, baseline))
        if last:
            z = self._laws[measured].advance(z, last, now | {ORIGIN: origin}, self._sent)
        else:
            z = self._law.start(now["y"][:, 0])[:, None]
        result = self._law.command(z, now)
        if not (np.isfinite(z).all() and np.isfinite(result).all()):
            raise OverflowError("The controller's result is not finite. Check the loop's wiring.")
        self._z, self._origin, self._last, self._awaits_x = z, origin, now, False
        self._sent.append(result + now.get("baseline", 0))
        return result.copy(), now


def vector(name: str, given: ArrayLike | None, size: int, what: str = "entries") -> Array:
    """A user's argument as an array of `size` finite numbers."""
    try:
        return np.asarray_chkfinite(given, float).reshape(size)
    except (TypeError, ValueError):
        raise SpecError(f"{name} must hold one finite number for each of {size} {what}.") from None
