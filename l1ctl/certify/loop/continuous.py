"""The continuous loop as a linear system: sections 3 and 5 of docs/theory/loop-certificate.md.

Each delay is a Padé filter plus a bounded input, `delay_error`, that makes up the difference
exactly. That input is the manual's δv, and its integral q is far smaller.
"""

import functools

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop import linear_model as model
from l1ctl.certify.loop.linear_model import LoopResponse, Signals
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.setting import Setting
from l1ctl.lti.delay_error import Delays
from l1ctl.lti.network import indices, split
from l1ctl.lti.reach import continuous_step
from l1ctl.lti.stability import spectral_radius


class ContinuousLoop:
    """The model from the bounded inputs to the signals. Its state z is the law's.

    A linear actuator commutes with its delay, and here comes first. So its limits are judged on
    signals that have passed through no Padé filter of that delay.
    """

    def __init__(self, setting: Setting, plant: SplitPlant) -> None:
        self.setting, self.plant = setting, plant
        c, law, actuator = setting.controller, setting.law.system, setting.diagram.actuator
        seconds = {"sensors": setting.diagram.sensor_delays}
        seconds["taps"] = actuator.delay[plant.taps] + plant.dead
        seconds |= {recall.port: recall.delay for recall in c.recalls}
        seconds |= {"applied": actuator.delay} if c.measured else {}
        self.delay_lines = {name: len(times) for name, times in seconds.items()}
        self.delays = Delays(np.concatenate([*seconds.values()]), spectral_radius(law.A))
        # Copies of the rate-limited lags, true and modelled, are kept so as to read their rates.
        actuators = {"wanted": actuator, "model_wanted": c.actuator}
        self.lags = {name: model.limited_lags(one, len(c.K)) for name, one in actuators.items()}
        self.states = {"x": len(plant.A), "z": len(law.A), "actuator": len(setting.dynamics.A)}
        self.states["delays"] = len(self.delays.filter.A)
        self.states |= {name: len(pick) for name, (pick, _) in self.lags.items()}
        self.inputs = model.input_sizes(setting, plant)
        self.size = sum(self.states.values())

    def response(self, omega: float) -> LoopResponse | None:
        """Return the response at the input gain `omega`, or None where the loop is not stable."""
        count = self.delays.count
        v = model.unknowns(self.states | self.inputs | {"delay_error": count})
        ports, into_delays = self._wiring(v)
        rates, signals = self._equations(omega, v, ports, into_delays)
        # Only the entries with a nonzero delay have an error, which their slopes v̇ bound.
        delayed = self.delays.places.T @ into_delays
        signals["slopes"] = delayed[:, : self.size] @ rates
        A, B, C, D = self._driven_by_areas(rates, signals)
        start, jumps, of_noise = self._start(delayed)
        constant = model.constant_inputs(self.inputs, self.plant)
        step = continuous_step(A, B, start.T, unscaled=of_noise, constant=constant)
        stable = model.stable_doublings(step, np.linalg.eigvals(A))
        if stable is None:
            return None
        doublings, blocks = stable
        reach = model.affordable_reach(doublings, C, blocks)
        sizes = {name: len(rows) for name, rows in signals.items()}
        command, gains = indices(sizes, ["command"]), reach.gains + D

        def peaks(inputs: Array, share: float) -> Array:
            extents = reach.extents(inputs, share) + D @ inputs
            return np.concatenate([extents.max(axis=0), *extents[:, command]])

        return LoopResponse(
            inputs=self.inputs | {"delay_area": count, "delay_peak": count},
            signals=sizes | {"above": len(command), "below": len(command)},
            peaks=peaks,
            gains=np.vstack([gains, gains[command], gains[command]]),
            delay_errors=functools.partial(self._delay_errors, delayed, jumps, of_noise),
        )

    def _wiring(self, v: Signals) -> tuple[Signals, Array]:
        """Return the signals that reach the law, actuator and plant, and what enters the delays.

        The law's outputs depend directly on no delay but the sensors', so those are taken first.
        """
        law, diagram, G = self.setting.law, self.setting.diagram, self.setting.dynamics
        sensed = diagram.sensor_rows(self.plant.C) @ v["x"]
        late = self._out_of_delays(v, self._into_delays(sensed, {}))
        ports = diagram.readings(late["sensors"], v["noise"])
        ports |= {name: v[name] for name in ("r", "w", "w_told")}
        outputs = model.law_outputs(law, v["z"], model.law_inputs(law, ports, v["x"].shape[1]))
        actuated = G.C @ v["actuator"] + G.D @ outputs["command"]
        sent = {recall.port: outputs[recall.source] for recall in diagram.controller.recalls}
        sent |= {"taps": actuated[self.plant.taps], "applied": actuated}
        into_delays = self._into_delays(sensed, sent)
        ports |= {"command": outputs["command"], "actuated": actuated}
        return ports | self._out_of_delays(v, into_delays), into_delays

    def _into_delays(self, sensed: Array, sent: Signals) -> Array:
        """Stack what enters each delay line. A line that is not among `sent` gets zero."""
        zeros = {name: np.zeros((size, sensed.shape[1])) for name, size in self.delay_lines.items()}
        entering = zeros | sent | {"sensors": sensed}
        return np.vstack([entering[name] for name in self.delay_lines])

    def _out_of_delays(self, v: Signals, entering: Array) -> Signals:
        """Return each line's exact output, P v + δv."""
        P, error = self.delays.filter, self.delays.places @ v["delay_error"]
        return split(P.C @ v["delays"] + P.D @ entering + error, self.delay_lines)

    def _equations(
        self, omega: float, v: Signals, ports: Signals, into_delays: Array
    ) -> tuple[Array, Signals]:
        """Return the states' rates, stacked, and the signals that the box has to hold."""
        plant, law, command = self.plant, self.setting.law, ports["command"]
        G, P = self.setting.dynamics, self.delays.filter
        into_law = model.law_inputs(law, ports, v["x"].shape[1])
        into_plant = plant.B @ (omega * ports["taps"] + v["gain"]) + plant.pushes @ v["d"]
        lag_rates = {k: speeds * (pick @ command - v[k]) for k, (pick, speeds) in self.lags.items()}
        rates = np.vstack(
            [
                plant.A @ v["x"] + into_plant,
                law.system.A @ v["z"] + law.system.B @ into_law,
                G.A @ v["actuator"] + G.B @ command,
                P.A @ v["delays"] + P.B @ into_delays,
                *lag_rates.values(),
            ]
        )
        signals = model.law_outputs(law, v["z"], into_law)
        signals |= {name: pick.T @ lag_rates[name] for name, (pick, _) in self.lags.items()}
        # With no lag, an actuator moves as fast as its command (section 8).
        slewing = self.setting.diagram.actuator.slewing
        signals["wanted"][slewing] = command[slewing, : self.size] @ rates
        return rates, signals | {"x": v["x"], "applied": ports["actuated"], "taps": ports["taps"]}

    def _driven_by_areas(self, rates: Array, signals: Signals) -> tuple[Array, ...]:
        """Return A, B, C and |D|, with the two inputs q and δv in place of δv = q̇.

        Where δv enters the rates through b, the state less b q is driven by A b q, and not by δv.
        """
        edges = [self.size, self.size + sum(self.inputs.values())]
        A, B, b = np.split(rates, edges, axis=1)
        C, D, direct = np.split(np.vstack([*signals.values()]), edges, axis=1)
        return A, np.hstack([B, A @ b, 0 * b]), C, np.abs(np.hstack([D, C @ b, direct]))

    def _delay_errors(
        self, delayed: Array, jumps: Array, of_noise: Array, slopes: Array, share: float
    ) -> Array:
        """Return the bounds (2) on q and then on δv.

        `rough` is the manual's M: what a baseline passes on of r, the noise and a sensor's δv.
        """
        setting, count = self.setting, self.delays.count
        direct = split(np.abs(delayed[:, self.size :]).T, self.inputs | {"delay_error": count})
        jumps = jumps @ np.maximum(of_noise, share)
        of_sensors = self.delays.errors(slopes, jumps, np.zeros(count))[count:]
        rough = (
            share * setting.r_max @ direct["r"] + setting.diagram.sensor_errors @ direct["noise"]
        )
        return self.delays.errors(slopes, jumps, rough + of_sensors @ direct["delay_error"])

    def _start(self, delayed: Array) -> tuple[Array, Array, Array]:
        """Return the state at t = 0 and the size of each delay's jump then, over x0 and the noise.

        With them comes a 1 for each of those columns that is the noise's.
        """
        v = model.unknowns({"x0": len(self.setting.controller.A_m), "noise": self.inputs["noise"]})
        x, sensed, readings = model.at_power_up(self.setting, self.plant, v)
        P, before = self.delays.filter, self._into_delays(sensed, {})
        parts: Signals = {k: np.zeros((size, x.shape[1])) for k, size in self.states.items()}
        parts |= {"x": x, "z": self.setting.law_start(readings["y"])}
        parts["delays"] = -np.linalg.solve(P.A, P.B @ before).astype(float)  # at rest
        start = np.vstack([*parts.values()])
        jumps = delayed[:, : self.size] @ start - self.delays.places.T @ before
        return start, np.abs(jumps), v["noise"].sum(axis=0)
