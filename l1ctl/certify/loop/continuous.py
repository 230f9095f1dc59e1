"""The continuous loop at one ω, as a linear system from its bounded inputs to its signals.

A delay is a rational filter plus an input δ that makes up the difference exactly. δ is small, and
is the derivative of something far smaller: see `l1ctl.lti.delay_error`.
"""

import functools

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.response import LoopResponse, stable_doublings, work_allows
from l1ctl.certify.loop.rows import (
    Signals,
    at_rest,
    law_inputs,
    law_outputs,
    limited_lags,
    unknowns,
)
from l1ctl.certify.loop.setting import Setting
from l1ctl.lti.delay_error import Delays
from l1ctl.lti.network import split
from l1ctl.lti.reach import continuous_step
from l1ctl.lti.stability import spectral_radius


class ContinuousLoop:
    """The actuator comes before its delay here, with which it commutes.

    So its limits are judged on signals that no approximation has touched.
    """

    def __init__(self, setting: Setting, plant: SplitPlant) -> None:
        self.setting, self.plant = setting, plant
        c, diagram, law = setting.controller, setting.diagram, setting.law[0]
        (m, m_r), p, actuator = c.K_g.shape, len(plant.C), diagram.actuator
        seconds = {
            "sensors": diagram.sensor_delays,
            "taps": actuator.delay[plant.taps] + plant.dead,
        }
        seconds |= {recall.port: recall.delay for recall in c.recalls}
        seconds |= {"applied": actuator.delay} if c.measured else {}
        self.lines = {name: len(times) for name, times in seconds.items()}
        fastest = spectral_radius(law.system.A)
        self.delays = Delays(np.concatenate([*seconds.values()]), fastest)
        self.lags = {
            "wanted": limited_lags(actuator, m),
            "model_wanted": limited_lags(c.actuator, m),
        }
        self.states = {"x": len(plant.A), "z": len(law.system.A)}
        self.states |= {"actuator": len(setting.dynamics.A), "delays": len(self.delays.filter.A)}
        self.states |= {name: len(pick) for name, (pick, _) in self.lags.items()}
        self.inputs = {"r": m_r, "noise": p, "w": m, "w_told": m * ("w_told" in law.inputs)}
        self.inputs |= {"d": plant.pushes.shape[1], "gain": len(plant.taps)}
        self.size = sum(self.states.values())

    def response(self, omega: float) -> LoopResponse | None:
        """None where the loop is not stable."""
        N, late = self.size, self.delays.count
        rates, signals, sources = self._equations(omega)
        A, B, enters = np.split(rates, [N, rates.shape[1] - late], axis=1)
        C, D, passes = np.split(np.vstack([*signals.values()]), [N, N + B.shape[1]], axis=1)
        # With δ = dq/dt, the state less enters · q is driven by q and not by δ.
        B = np.hstack([B, A @ enters, 0 * enters])
        D = np.abs(np.hstack([D, C @ enters, passes]))
        start, jumps = self._start(sources)
        found = stable_doublings(continuous_step(A, B, start.T), np.linalg.eigvals(A))
        if found is None:
            return None
        doublings, wanted = found
        reach = doublings.reach(C, work_allows(doublings, len(C), wanted))
        return LoopResponse(
            self.inputs | {"delay_area": late, "delay_peak": late},
            {name: len(rows) for name, rows in signals.items()},
            lambda inputs: reach.peaks(inputs) + D @ inputs,
            reach.gains + D,
            functools.partial(self._delay_errors, sources, jumps),
        )

    def _delay_errors(self, sources: Array, jumps: Array, slopes: Array) -> Array:
        """A baseline passes r, the noise and a late sensor's δ straight on to the other delays."""
        setting, count = self.setting, self.delays.count
        direct = split(np.abs(sources[:, self.size :]).T, self.inputs | {"missed": count})
        of_sensors = self.delays.errors(slopes, jumps, np.zeros(count))[count:]
        rough = setting.r_max @ direct["r"] + setting.diagram.sensor_errors @ direct["noise"]
        return self.delays.errors(slopes, jumps, rough + of_sensors @ direct["missed"])

    def _equations(self, omega: float) -> tuple[Array, Signals, Array]:
        """The rates, the signals, and what enters the delays, over the states, inputs and δ."""
        setting, plant, diagram = self.setting, self.plant, self.setting.diagram
        law, G, P = setting.law[0], setting.dynamics, self.delays.filter
        v = unknowns(self.states | self.inputs | {"missed": self.delays.count})
        width = v["x"].shape[1]

        def delayed(sources: Array) -> Signals:
            late = P.C @ v["delays"] + P.D @ sources + self.delays.places @ v["missed"]
            return split(late, self.lines)

        # The law's outputs read the sensors, and none of the other delays.
        sensed = diagram.sensor_rows(plant.C) @ v["x"]
        given = diagram.readings(delayed(self._sources(sensed, {}))["sensors"], v["noise"])
        given |= {name: v[name] for name in ("r", "w", "w_told")}
        outputs = law_outputs(law, v["z"], law_inputs(law, given, width))
        command = outputs["command"]
        applied = G.C @ v["actuator"] + G.D @ command
        recalled = {recall.port: outputs[recall.source] for recall in diagram.controller.recalls}
        sources = self._sources(
            sensed, recalled | {"taps": applied[plant.taps], "applied": applied}
        )
        given |= delayed(sources)
        inputs = law_inputs(law, given, width)
        lag_rates = {k: speeds * (pick @ command - v[k]) for k, (pick, speeds) in self.lags.items()}
        drive = plant.B @ (omega * given["taps"] + v["gain"]) + plant.pushes @ v["d"]
        rates = np.vstack(
            [
                plant.A @ v["x"] + drive,
                law.system.A @ v["z"] + law.system.B @ inputs,
                G.A @ v["actuator"] + G.B @ command,
                P.A @ v["delays"] + P.B @ sources,
                *lag_rates.values(),
            ]
        )
        sources = self.delays.places.T @ sources
        signals = law_outputs(law, v["z"], inputs)
        signals |= {name: pick.T @ lag_rates[name] for name, (pick, _) in self.lags.items()}
        # With no lag, an actuator moves as fast as its command.
        slewing = diagram.actuator.slewing
        signals["wanted"][slewing] = command[slewing, : self.size] @ rates
        signals |= {"x": v["x"], "applied": applied, "taps": given["taps"]}
        return rates, signals | {"slopes": sources[:, : self.size] @ rates}, sources

    def _sources(self, sensed: Array, others: Signals) -> Array:
        """What enters each delay, stacked. One that is not among the `others` gets zero."""
        zeros = {name: np.zeros((size, sensed.shape[1])) for name, size in self.lines.items()}
        sources = zeros | others | {"sensors": sensed}
        return np.vstack([sources[name] for name in self.lines])

    def _start(self, sources: Array) -> tuple[Array, Array]:
        """The first state, over x0 and the first noise; and how far each delayed signal jumps."""
        setting, diagram, n = self.setting, self.setting.diagram, len(self.setting.controller.A_m)
        v = unknowns({"x0": n, "noise": len(diagram.sensor_errors)})
        x = setting.rho_0 * np.eye(len(self.plant.A), n) @ v["x0"]
        sensed = diagram.sensor_rows(self.plant.C) @ x
        y = diagram.readings(sensed, diagram.sensor_errors[:, None] * v["noise"])["y"]
        before = self._sources(sensed, {})
        parts = {name: np.zeros((size, x.shape[1])) for name, size in self.states.items()}
        parts |= {"x": x, "z": setting.law_start(y), "delays": at_rest(self.delays.filter, before)}
        start = np.vstack([*parts.values()])
        jumps = sources[:, : self.size] @ start - self.delays.places.T @ before
        return start, np.abs(jumps).sum(axis=1)
