"""The sampled loop at one ω, as the exported code runs it: one step is one sample interval.

The plant and the held, delayed commands are integrated exactly. The law takes its own Runge–Kutta
substeps, with a w of its own at each stage, and each stage's point is among the signals.
"""

from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.intersample import IntersampleBound
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.response import LoopResponse, stable_doublings, work_allows
from l1ctl.certify.loop.rows import (
    Signals,
    law_inputs,
    law_outputs,
    limited_lags,
    unknowns,
)
from l1ctl.certify.loop.setting import Setting
from l1ctl.certify.loop.slew import slewing_taps
from l1ctl.certify.loop.stages import Stages
from l1ctl.law.actuator import in_samples
from l1ctl.lti.delay import held_response
from l1ctl.lti.network import channel, indices, side_by_side, split
from l1ctl.lti.reach import continuous_step, sampled_step
from l1ctl.lti.system import LinearSystem


class SampledLoop:
    """Each distinct delay of an input has an actuator of its own, which commutes with it.

    The first m of them have no delay, and show what the true ones do, only sooner.
    """

    def __init__(self, setting: Setting, plant: SplitPlant) -> None:
        diagram = setting.diagram
        assert diagram.sample_time is not None
        self.setting, self.plant, self.T = setting, plant, diagram.sample_time
        c, law, delay = setting.controller, setting.law[0], diagram.actuator.delay
        (m, m_r), p, n = c.K_g.shape, len(plant.C), len(plant.A)
        driving = list(zip(plant.taps, delay[plant.taps] + plant.dead, strict=True))
        measured = list(enumerate(delay)) if c.measured else []
        paths = list(dict.fromkeys([*((j, 0.0) for j in range(m)), *driving, *measured]))
        self.driving, self.measured = ([paths.index(k) for k in ks] for ks in (driving, measured))
        self.channels = [j for j, _ in paths]
        self.whole, self.part = in_samples(np.array([t for _, t in paths]), self.T)
        self.limited, self.speeds = limited_lags(diagram.actuator, m)
        self.actuators = side_by_side([channel(setting.dynamics, j) for j in self.channels])
        self.back, self.early = in_samples(diagram.sensor_delays, self.T)
        self.slews = plant.B[:, slewing_taps(setting, plant)]
        # The law's outputs are kept for as many samples as any delay, or a rate limit, needs.
        late = np.concatenate([[t for _, t in paths], *(recall.delay for recall in c.recalls)])
        whole, part = in_samples(late, self.T)
        kept = max(int((whole + (part > 0)).max()), int(diagram.actuator.slewing.size > 0))
        self.states = {"x": n, "actuators": len(self.actuators.A), "lags": len(self.speeds)}
        self.moving = sum(self.states.values())
        self.states |= {"z": len(law.system.A), **{f"last {k}": c.inputs[k] for k in c.ramped}}
        self.states |= {"issued": sum(c.issued.values()) * kept}
        self.states |= {f"queue {i}": int(count) for i, count in enumerate(self.back)}
        self.inputs = {"r": m_r, "noise": p, "w": m, "w_told": m * ("w_told" in law.inputs)}
        self.inputs |= {"d": plant.pushes.shape[1], "gain": len(plant.taps)}
        self.inputs["slew"] = self.slews.shape[1]
        self.size = sum(self.states.values())

    @cached_property
    def stages(self) -> Stages:
        return Stages(
            self.setting.law[0],
            [*self.setting.controller.issued, "u_law"],
            self.T,
            self.setting.substeps,
        )

    def response(self, omega: float) -> LoopResponse | None:
        """None where the loop is not stable."""
        N, body = self.size, self._body(omega)
        pushes = np.hstack([self.plant.pushes, self.plant.B, self.plant.A @ self.slews])
        pushes = np.pad(pushes, ((0, self.moving - len(pushes)), (0, 0)))
        # What d and `gain` do between two readings of the sensors is a kick to the body's state.
        times = np.unique([0.0, 1.0, *(1 - self.early)]) * self.T
        kicks = [continuous_step(body.A, pushes, pushes[:, :1].T, t).pushes for t in np.diff(times)]
        fresh = {name: self.inputs[name] for name in ("r", "noise")}
        v = unknowns(self.states | fresh | {f"kick {k}": self.moving for k in range(len(kicks))})
        now, past, old, new = self._issued(v)
        command = now["command"]
        following, ramps = self._interval(v, body, times, past, old, new)
        following["z"], stages = self.stages.run(v["z"], *ramps)
        step = np.vstack([following[name] for name in self.states])
        points = N + sum(fresh.values())

        def shares(rows: Array) -> list[Array]:
            """For each part of the interval, factors of how far d and `gain` move the rows."""
            parts = np.split(rows[:, points:], len(kicks), axis=1)
            return [kick @ part.T for kick, part in zip(kicks, parts, strict=True)]

        weights = np.sqrt(self.T / np.diff(times))
        factors = [*step[:, N:points].T[:, None]]
        factors += [*self.stages.pushes @ v["z"][:, :N]]
        factors += [*np.hstack([w * f for w, f in zip(weights, shares(step), strict=True)])]
        most = max(map(len, factors))
        padded = np.array([np.pad(f, ((0, most - len(f)), (0, 0))) for f in factors])
        poles = np.log(np.linalg.eigvals(step[:, :N]) + 1e-300 + 0j)
        found = stable_doublings(sampled_step(step[:, :N], padded, self._start().T), poles)
        if found is None:
            return None
        doublings, wanted = found

        m, G = len(command), body
        flowing = np.vstack([v["x"], v["actuators"], v["lags"]])
        shown = [*range(len(v["x"]) + m)]
        between = IntersampleBound(
            LinearSystem(G.A, G.B, G.C[shown], G.D[shown]), pushes, self.T, self.part
        )
        # Under a held command, a lag's rate is largest at the sample. With no lag, an actuator
        # has one sample to follow the command's step.
        lags = self.limited.T @ (self.speeds * (self.limited @ command - v["lags"]))
        slewing = self.setting.diagram.actuator.slewing
        lags[slewing] = (command[slewing] - v["issued"][slewing]) / self.T
        held = np.vstack([between.rows(flowing, old, new), command, now["u_law"], lags])[:, :N]
        samples = doublings.reach(held, work_allows(doublings, len(held), wanted))
        inner = doublings.reach(stages[:, :N], work_allows(doublings, len(stages), 4))
        kicked = sum(np.linalg.norm(share, axis=1).T for share in shares(stages))
        direct = np.hstack([np.abs(stages[:, N:points]), self.stages.direct, kicked])
        count, pushed = 2 * m + len(lags), len(factors) - pushes.shape[1]

        def gathered(at_samples: Array, at_stages: Array, inputs: Array) -> Array:
            flow = between.bounds(at_samples[:-count], inputs[pushed:])
            flow[: len(self.slews)] += np.abs(self.slews) @ inputs[indices(self.inputs, ["slew"])]
            at_stages = (at_stages + direct @ inputs).reshape(
                -1, self.stages.width, *flow.shape[1:]
            )
            taps = flow[len(v["x"]) :][self.plant.taps]
            return np.concatenate([flow, taps, at_samples[-count:], at_stages.max(axis=0)])

        signals = {"x": len(v["x"]), "applied": m, "taps": len(self.plant.taps)}
        signals |= {"command": m, "u_law": m, "wanted": len(lags), **self.stages.signals}
        return LoopResponse(
            self.inputs,
            signals | {name: 0 for name in ("model_wanted", "slopes") if name not in signals},
            lambda inputs: gathered(samples.peaks(inputs), inner.peaks(inputs), inputs),
            gathered(samples.gains, inner.gains, np.eye(len(factors))),
            lambda slopes: slopes,
        )

    def _body(self, omega: float) -> LinearSystem:
        """The plant and the actuators: from each path's command to x and each actuator's output."""
        G, plant, m = self.actuators, self.plant, self.limited.shape[1]
        sizes = {name: self.states[name] for name in ("x", "actuators", "lags")}
        v = unknowns(sizes | {"held": len(self.channels)})
        applied = G.C @ v["actuators"] + G.D @ v["held"]
        rates = [
            plant.A @ v["x"] + omega * plant.B @ applied[self.driving],
            G.A @ v["actuators"] + G.B @ v["held"],
            self.speeds * (self.limited @ v["held"][:m] - v["lags"]),
        ]
        parts = (np.hsplit(np.vstack(rows), [self.moving]) for rows in (rates, [v["x"], applied]))
        return LinearSystem(*(matrix for pair in parts for matrix in pair))

    def _issued(self, v: Signals) -> tuple[Signals, Array, Array, Array]:
        """The law's outputs at a sample; those that it issues, now and earlier, newest first; and
        the command that reaches each actuator early and late in the interval."""
        c, law = self.setting.controller, self.setting.law[0]
        read = {name: v[f"last {name}"] for name in c.ramped}
        now = law_outputs(law, v["z"], law_inputs(law, read, v["z"].shape[1]))
        past = np.vstack([*(now[name] for name in c.issued), v["issued"]])
        width = sum(c.issued.values())
        places = width * self.whole + self.channels
        return now, past, past[places + width * (self.part > 0)], past[places]

    def _interval(
        self, v: Signals, body: LinearSystem, times: Array, past: Array, old: Array, new: Array
    ) -> tuple[Signals, tuple[Array, Array]]:
        """The next states but z, and the law's inputs at both ends of its step."""
        diagram, c, law = self.setting.diagram, self.setting.controller, self.setting.law[0]
        n, width, rows = len(v["x"]), sum(c.issued.values()), diagram.sensor_rows(self.plant.C)
        start, kicked = np.vstack([v["x"], v["actuators"], v["lags"], new, old]), 0 * v["kick 0"]
        seen = np.zeros((len(rows), past.shape[1]))
        for k, (t, span) in enumerate(zip(times[1:], np.diff(times), strict=True)):
            flow = held_response(body.A, body.B, self.part * self.T, span)[:, : self.moving]
            kicked = flow @ kicked + v[f"kick {k}"]
            state = held_response(body.A, body.B, self.part * self.T, t) @ start + kicked
            due = (1 - self.early) * self.T == t
            seen[due] = rows[due] @ state[:n]
        following = split(state, {name: self.states[name] for name in ("x", "actuators", "lags")})
        queues = [np.vstack([row, v[f"queue {i}"]]) for i, row in enumerate(seen)]
        following |= {f"queue {i}": queue[:-1] for i, queue in enumerate(queues)}
        following["issued"] = past[:-width]

        last = diagram.readings(np.array([queue[-1] for queue in queues]), v["noise"])
        last |= {"r": v["r"], "applied": (body.C[n:] @ state + body.D[n:] @ new)[self.measured]}
        for recall in c.recalls:
            whole, part = in_samples(recall.delay, self.T)
            places = width * whole + indices(c.issued, [recall.source])
            newer, older = past[places], past[places + width * (part > 0)]
            last[recall.port] = newer + part[:, None] * (older - newer)
        following |= {f"last {name}": last[name] for name in c.ramped}
        first = last | {name: v[f"last {name}"] for name in c.ramped}
        ends = (law_inputs(law, signals, past.shape[1]) for signals in (first, last))
        return following, (next(ends), next(ends))

    def _start(self) -> Array:
        """The state after the first sample, over x0, and the first noise and reference."""
        setting, diagram, n = self.setting, self.setting.diagram, len(self.setting.controller.A_m)
        v = unknowns({"x0": n, "noise": len(diagram.sensor_errors), "r": len(setting.r_max)})
        x = setting.rho_0 * np.eye(len(self.plant.A), n) @ v["x0"]
        sensed = diagram.sensor_rows(self.plant.C) @ x
        read = diagram.readings(sensed, diagram.sensor_errors[:, None] * v["noise"])
        start = {
            "x": x,
            "z": setting.law_start(read["y"]),
            "last r": setting.r_max[:, None] * v["r"],
            **{f"last {port}": reading for port, reading in read.items()},
            **{f"queue {i}": np.tile(sensed[i], (count, 1)) for i, count in enumerate(self.back)},
        }
        return np.vstack(
            [start.get(k, np.zeros((size, x.shape[1]))) for k, size in self.states.items()]
        )
