"""The continuous loop at one ω, as a linear system from its bounded inputs to its signals.

A delay is a rational filter plus an input δ that makes up the difference exactly. δ is small, and
is the derivative of something far smaller: see `l1ctl.lti.delay_error`.
"""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.response import Response, stable_doublings, work_allows
from l1ctl.certify.loop.rows import (
    Signals,
    at_rest,
    lag_speeds,
    law_inputs,
    law_outputs,
    split,
    unknowns,
)
from l1ctl.certify.loop.setting import Setting
from l1ctl.lti.delay_error import Delays
from l1ctl.lti.reach import continuous_step
from l1ctl.lti.stability import spectral_radius


class ContinuousLoop:
    """The actuator comes before its delay here, with which it commutes.

    So its limits are judged on signals that no approximation has touched.
    """

    def __init__(self, setting: Setting, plant: SplitPlant) -> None:
        self.setting, self.plant = setting, plant
        c, actuator, law = setting.controller, setting.actuator, setting.law[0]
        (m, m_r), p = c.K_g.shape, len(plant.C)
        seconds = {"y": setting.measurement_delay, "taps": actuator.delay[plant.taps] + plant.dead}
        seconds |= {"sent": c.delay} if "sent" in c.inputs else {}
        seconds |= {"applied": actuator.delay} if c.measured else {}
        self.lines = {name: len(times) for name, times in seconds.items()}
        fastest = spectral_radius(law.system.A)
        self.delays = Delays(np.concatenate([*seconds.values()]), fastest)
        self.speeds = {"wanted": lag_speeds(actuator), "model_wanted": lag_speeds(c.actuator)}
        self.states = {"x": len(plant.A), "z": len(law.system.A)}
        self.states |= {"actuator": len(setting.dynamics.A), "delays": len(self.delays.filter.A)}
        self.states |= {name: len(speeds) for name, speeds in self.speeds.items()}
        self.inputs = {"r": m_r, "noise": p, "w": m, "w_told": m * ("w_told" in law.inputs)}
        self.inputs |= {"d": plant.pushes.shape[1], "gain": len(plant.taps)}
        self.size = sum(self.states.values())

    def response(self, omega: float) -> Response | None:
        """None where the loop is not stable."""
        N, late = self.size, self.delays.count
        rates, signals, _ = self._equations(omega)
        A, B, enters = np.split(rates, [N, rates.shape[1] - late], axis=1)
        C, D, passes = np.split(np.vstack([*signals.values()]), [N, N + B.shape[1]], axis=1)
        # With δ = dq/dt, the state less enters · q is driven by q and not by δ.
        B = np.hstack([B, A @ enters, 0 * enters])
        D = np.abs(np.hstack([D, C @ enters, passes]))
        start, jumps = self._start()
        found = stable_doublings(continuous_step(A, B, start.T), np.linalg.eigvals(A))
        if found is None:
            return None
        doublings, wanted = found
        reach = doublings.reach(C, work_allows(doublings, len(C), wanted))
        return Response(
            self.inputs | {"delay_area": late, "delay_peak": late},
            {name: len(rows) for name, rows in signals.items()},
            lambda inputs: reach.peaks(inputs) + D @ inputs,
            reach.gains + D,
            lambda slopes: self.delays.errors(slopes, jumps),
        )

    def _equations(self, omega: float) -> tuple[Array, Signals, Array]:
        """The rates, the signals, and what enters the delays, over the states, inputs and δ."""
        setting, plant, c = self.setting, self.plant, self.setting.controller
        law, G, P = setting.law[0], setting.dynamics, self.delays.filter
        v = unknowns(self.states | self.inputs | {"missed": self.delays.count})
        width = v["x"].shape[1]
        given = {"baseline": -c.K_baseline @ v["x"][: len(c.A_m)]}
        # The command is made of the law's states, and of a baseline that it may be given.
        command = law_outputs(law, v["z"], law_inputs(law, given, width))["command"]
        if c.L is None and "baseline" not in law.inputs:
            command = command + given["baseline"]
        applied = G.C @ v["actuator"] + G.D @ command
        sources = self._sources(plant.C @ v["x"], command, applied)
        late = P.C @ v["delays"] + P.D @ sources + self.delays.places @ v["missed"]
        given |= split(late, self.lines) | {name: v[name] for name in ("r", "w", "w_told")}
        inputs = law_inputs(law, given | {"y": given["y"] + v["noise"]}, width)
        wanted = {k: s[:, None] * (command[: len(s)] - v[k]) for k, s in self.speeds.items()}
        drive = plant.B @ (omega * given["taps"] + v["gain"]) + plant.pushes @ v["d"]
        rates = np.vstack(
            [
                plant.A @ v["x"] + drive,
                law.system.A @ v["z"] + law.system.B @ inputs,
                G.A @ v["actuator"] + G.B @ command,
                P.A @ v["delays"] + P.B @ sources,
                *wanted.values(),
            ]
        )
        slopes = self.delays.places.T @ sources[:, : self.size] @ rates
        signals = law_outputs(law, v["z"], inputs) | wanted | {"x": v["x"], "command": command}
        signals |= {"applied": applied, "taps": given["taps"], "slopes": slopes}
        return rates, signals, sources[:, : self.size]

    def _sources(self, y: Array, command: Array, applied: Array) -> Array:
        found = {"y": y, "taps": applied[self.plant.taps], "sent": command, "applied": applied}
        return np.vstack([found[name] for name in self.lines])

    def _start(self) -> tuple[Array, Array]:
        """The first state, over x0 and the first noise; and how far each delayed signal jumps."""
        setting, G, n = self.setting, self.setting.dynamics, len(self.setting.controller.A_m)
        v = unknowns({"x0": n, "noise": len(setting.noise)})
        x = setting.rho_0 * np.eye(len(self.plant.A), n) @ v["x0"]
        y, before = self.plant.C @ x, setting.command_before(x)
        resting = at_rest(G, before)
        sources = self._sources(y, before, G.C @ resting + G.D @ before)
        start = np.vstack(
            [
                x,
                setting.law_start(y + setting.noise[:, None] * v["noise"], before),
                resting,
                at_rest(self.delays.filter, sources),
                *(before[: len(speeds)] for speeds in self.speeds.values()),
            ]
        )
        jumps = self.delays.places.T @ (self._equations(1.0)[2] @ start - sources)
        return start, np.abs(jumps).sum(axis=1)
