"""The sampled loop as a linear system: sections 3 to 5 of docs/theory/loop-certificate.md.

One step is one sample interval of the exported code. The analog part (the plant and actuators) is
integrated exactly under the held, delayed commands. The law takes its own Runge–Kutta substeps.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop import linear_model as model
from l1ctl.certify.loop.intersample import IntersampleBound
from l1ctl.certify.loop.linear_model import LoopResponse, Signals
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.setting import Setting
from l1ctl.certify.loop.slew import slewing_taps
from l1ctl.certify.loop.stages import Stages
from l1ctl.law.actuator import in_samples
from l1ctl.lti.delay import held_response
from l1ctl.lti.network import channel, indices, side_by_side, split
from l1ctl.lti.reach import Doublings, continuous_step, sampled_step
from l1ctl.lti.system import LinearSystem

_STAGE_BLOCKS = 4  # in each doubling of time: few, because the stages have so many rows


class SampledLoop:
    """The model from the bounded inputs to the signals.

    Among its states, the entry `z` is the law's own state, and not the manual's z of all signals.
    The controller names three kinds of port. `ramped` are the inputs that it joins by straight
    lines between samples, so their last readings are states. `issued` are the outputs whose past
    values are kept, the command first. `recalls` feed those past values back to it as inputs.

    A path is one input with one delay, followed by its own copy of the actuator. The first m
    paths have no delay: they show what the true actuators do, only sooner, for the limits' sake.
    """

    def __init__(self, setting: Setting, plant: SplitPlant) -> None:
        diagram, c, m = setting.diagram, setting.controller, len(setting.controller.K)
        assert diagram.sample_time is not None
        self.setting, self.plant, self.T = setting, plant, diagram.sample_time
        delay = diagram.actuator.delay
        driving = list(zip(plant.taps, delay[plant.taps] + plant.dead, strict=True))
        measured = list(enumerate(delay)) if c.measured else []
        paths = list(dict.fromkeys([*((j, 0.0) for j in range(m)), *driving, *measured]))
        self.driving, self.measured = ([paths.index(k) for k in ks] for ks in (driving, measured))
        self.channels, path_delays = [j for j, _ in paths], np.array([t for _, t in paths])
        self.actuators = side_by_side([channel(setting.dynamics, j) for j in self.channels])
        self.limited, self.speeds = model.limited_lags(diagram.actuator, m)
        # Each delay is whole samples and a fraction. The sensors' readings cut up the interval.
        self.whole, self.fraction = in_samples(path_delays, self.T)
        self.queue_lengths, sensor_fraction = in_samples(diagram.sensor_delays, self.T)
        self.read_at = (1 - sensor_fraction) * self.T
        self.cuts = np.unique([0.0, self.T, *self.read_at])

        self.analog = {"x": len(plant.A), "actuators": len(self.actuators.A)}
        self.analog["lags"] = len(self.speeds)  # copies of the rate-limited lags, for their rates
        self.states = self.analog | self._digital_states(path_delays)
        self.size, n_analog = sum(self.states.values()), sum(self.analog.values())
        self.slew_B = plant.B[:, slewing_taps(setting, plant)]
        self.inputs = model.input_sizes(setting, plant) | {"slew": self.slew_B.shape[1]}
        # The inputs d, gain and slew act in continuous time, through these columns. What they do
        # to the analog state between two cuts is one more unknown, a kick.
        columns = np.hstack([plant.pushes, plant.B, plant.A @ self.slew_B])
        self.disturbances = np.pad(columns, ((0, n_analog - len(columns)), (0, 0)))
        sampled = {name: self.inputs[name] for name in ("r", "noise")}
        kicks = {f"kick {k}": n_analog for k in range(len(self.cuts) - 1)}
        self.v = model.unknowns(self.states | sampled | kicks)
        self.first_kick = self.size + sum(sampled.values())

    def _digital_states(self, path_delays: Array) -> dict[str, int]:
        """Return the sizes of z, the last readings, the past outputs and the sensors' queues."""
        c, slewing = self.setting.controller, self.setting.diagram.actuator.slewing
        delays = np.concatenate([path_delays, *(recall.delay for recall in c.recalls)])
        whole, fraction = in_samples(delays, self.T)
        # Outputs are kept for as many samples as any delay needs, or a rate limit with no lag.
        kept = max(int((whole + (fraction > 0)).max()), int(slewing.size > 0))
        sizes = {"z": len(self.setting.law.system.A)} | {f"last {k}": c.inputs[k] for k in c.ramped}
        sizes["issued"] = sum(c.issued.values()) * kept
        return sizes | {f"queue {i}": int(count) for i, count in enumerate(self.queue_lengths)}

    @cached_property
    def stages(self) -> Stages:
        held = [*self.setting.controller.issued, "u_law"]
        return Stages(self.setting.law, held, self.T, self.setting.substeps)

    def response(self, omega: float) -> LoopResponse | None:
        """Return the response at the input gain `omega`, or None where the loop is not stable."""
        analog, E = self._analog_system(omega), self.disturbances
        outputs, history, old, new = self._commands()
        state, seen = self._flow(analog, old, new)
        following, readings = self._read(analog.C @ state + analog.D @ new, seen, history)
        following |= split(state, self.analog)
        following["z"], at_stages = self._run_law(readings)
        step = np.vstack([following[name] for name in self.states])

        constant = range(self.plant.constants)
        # Only the inputs' effect over each span is used, so E[:, :1].T is a dummy start.
        spans = [
            continuous_step(analog.A, E, E[:, :1].T, t, constant=constant)
            for t in np.diff(self.cuts)
        ]
        kicks = [span.pushes for span in spans]
        A, pushes = step[:, : self.size], self._input_pushes(step, kicks)
        poles = np.log(np.linalg.eigvals(A) + 1e-300 + 0j)
        start, of_noise = self._start()
        exact_kicks = np.hstack([[*span.constant.values()] for span in spans])
        places = model.constant_inputs(self.inputs, self.plant)
        held = dict(zip(places, exact_kicks @ step[:, self.first_kick :].T, strict=True))
        whole = replace(sampled_step(A, pushes, start.T, of_noise), constant=held)
        stable = model.stable_doublings(whole, poles)
        if stable is None:
            return None
        shown = [*range(self.analog["x"] + len(outputs["command"]))]  # x, and the undelayed paths
        G = LinearSystem(analog.A, analog.B, analog.C[shown], analog.D[shown])
        intersample = IntersampleBound(G, E, self.T, self.fraction)
        first = np.vstack([self.v[name] for name in self.analog])
        at_samples = np.vstack([intersample.rows(first, old, new), self._held_signals(outputs)])
        return self._bounds(*stable, intersample, at_samples, at_stages, kicks)

    def _analog_system(self, omega: float) -> LinearSystem:
        """Return the plant and actuators, from each path's command to x and each path's output."""
        G, plant, m = self.actuators, self.plant, self.limited.shape[1]
        v = model.unknowns(self.analog | {"held": len(self.channels)})
        applied = G.C @ v["actuators"] + G.D @ v["held"]
        rates = [
            plant.A @ v["x"] + omega * plant.B @ applied[self.driving],
            G.A @ v["actuators"] + G.B @ v["held"],
            self.speeds * (self.limited @ v["held"][:m] - v["lags"]),
        ]
        A, B = np.hsplit(np.vstack(rates), [-len(self.channels)])
        C, D = np.hsplit(np.vstack([v["x"], applied]), [-len(self.channels)])
        return LinearSystem(A, B, C, D)

    def _commands(self) -> tuple[Signals, Array, Array, Array]:
        """Return the law's outputs at a sample, the history of those that it issues (newest first),
        and each path's command before and after it switches within the coming interval."""
        c, law, v = self.setting.controller, self.setting.law, self.v
        last = {name: v[f"last {name}"] for name in c.ramped}
        outputs = model.law_outputs(law, v["z"], model.law_inputs(law, last, v["z"].shape[1]))
        history = np.vstack([*(outputs[name] for name in c.issued), v["issued"]])
        width = sum(c.issued.values())
        places = width * self.whole + self.channels
        return outputs, history, history[places + width * (self.fraction > 0)], history[places]

    def _flow(self, analog: LinearSystem, old: Array, new: Array) -> tuple[Array, Array]:
        """Return the analog state after one interval, and what each sensor saw at its instant."""
        v, sensors = self.v, self.setting.diagram.sensor_rows(self.plant.C)
        start, switches = (
            np.vstack([*(v[k] for k in self.analog), new, old]),
            self.fraction * self.T,
        )
        seen, kicked = np.zeros((len(sensors), start.shape[1])), 0 * v["kick 0"]
        for k, (t, span) in enumerate(zip(self.cuts[1:], np.diff(self.cuts), strict=True)):
            transition = held_response(analog.A, analog.B, switches, span)[:, : len(analog.A)]
            kicked = transition @ kicked + v[f"kick {k}"]
            state = held_response(analog.A, analog.B, switches, t) @ start + kicked
            seen[self.read_at == t] = sensors[self.read_at == t] @ state[: len(v["x"])]
        return state, seen

    def _read(self, outputs: Array, seen: Array, history: Array) -> tuple[Signals, Signals]:
        """Return the memory's next states and the law's next readings, given the analog outputs."""
        c, v, width = self.setting.controller, self.v, sum(self.setting.controller.issued.values())
        queues = [np.vstack([row, v[f"queue {i}"]]) for i, row in enumerate(seen)]
        readings = self.setting.diagram.readings(np.array([q[-1] for q in queues]), v["noise"])
        readings |= {"r": v["r"], "applied": outputs[len(v["x"]) :][self.measured]}
        # The law recalls a delayed output of its own as the mean over the interval.
        for recall in c.recalls:
            whole, fraction = in_samples(recall.delay, self.T)
            places = width * whole + indices(c.issued, [recall.source])
            newer, older = history[places], history[places + width * (fraction > 0)]
            readings[recall.port] = newer + fraction[:, None] * (older - newer)
        memory = {f"queue {i}": queue[:-1] for i, queue in enumerate(queues)}
        memory |= {f"last {name}": readings[name] for name in c.ramped}
        return memory | {"issued": history[:-width]}, readings

    def _run_law(self, readings: Signals) -> tuple[Array, Array]:
        """Return the next z and the signals at every stage. Inputs that are not ramped are held."""
        law, v = self.setting.law, self.v
        earlier = readings | {name: v[f"last {name}"] for name in self.setting.controller.ramped}
        first, last = (model.law_inputs(law, ends, v["z"].shape[1]) for ends in (earlier, readings))
        return self.stages.run(v["z"], first, last)

    def _kick_factors(self, rows: Array, kicks: list[Array]) -> list[Array]:
        """For each kick, return F such that disturbance j moves row i by at most ‖F[j, :, i]‖₂."""
        parts = np.split(rows[:, self.first_kick :], len(kicks), axis=1)
        return [kick @ part.T for kick, part in zip(kicks, parts, strict=True)]

    def _input_pushes(self, step: Array, kicks: list[Array]) -> Array:
        """Return how far each of the bounded inputs can move the next state, as `Step.pushes`."""
        factors = [*step[:, self.size : self.first_kick].T[:, None]]  # r and the noise
        factors += [*self.stages.pushes @ self.v["z"][:, : self.size]]  # w and w_told
        # By Cauchy–Schwarz, these weights bound the sum of the kicks' norms by one norm.
        weights, parts = np.sqrt(self.T / np.diff(self.cuts)), self._kick_factors(step, kicks)
        factors += [*np.hstack([weight * F for weight, F in zip(weights, parts, strict=True)])]
        most = max(map(len, factors))
        return np.array([np.pad(F, ((0, most - len(F)), (0, 0))) for F in factors])

    def _held_signals(self, outputs: Signals) -> Array:
        """Stack the three signals that peak at a sample: `command`, `u_law` and `wanted`."""
        command, slewing = outputs["command"], self.setting.diagram.actuator.slewing
        rates = self.limited.T @ (self.speeds * (self.limited @ command - self.v["lags"]))
        # With no lag, an actuator has one sample to follow the command's step (section 8).
        rates[slewing] = (command[slewing] - self.v["issued"][slewing]) / self.T
        return np.vstack([command, outputs["u_law"], rates])

    def _bounds(
        self,
        doublings: Doublings,
        blocks: int,
        intersample: IntersampleBound,
        at_samples: Array,
        at_stages: Array,
        kicks: list[Array],
    ) -> LoopResponse:
        """Bound the rows at the samples and at the stages by (4), and x and a between by (3)."""
        N, n, m, taps = self.size, self.analog["x"], self.limited.shape[1], self.plant.taps
        sample_reach = model.affordable_reach(doublings, at_samples[:, :N], blocks)
        stage_reach = model.affordable_reach(doublings, at_stages[:, :N], _STAGE_BLOCKS)
        # The stages also feel the inputs of their own interval, which the state does not yet hold.
        kicked = sum(np.linalg.norm(F, axis=1).T for F in self._kick_factors(at_stages, kicks))
        direct = np.hstack([np.abs(at_stages[:, N : self.first_kick]), self.stages.direct, kicked])

        def for_all_time(extents: Array, stages: Array, inputs: Array) -> Array:
            # The last 3 m rows are those of `_held_signals`, with the command first.
            samples, held = np.split(extents.max(axis=0), [-3 * m])
            analog = intersample.bounds(samples, inputs[-self.disturbances.shape[1] :])
            analog[:n] += np.abs(self.slew_B) @ inputs[indices(self.inputs, ["slew"])]
            stages = (stages + direct @ inputs).reshape(-1, self.stages.width, *analog.shape[1:])
            sides = extents[:, -3 * m : -2 * m]
            return np.concatenate([analog, analog[n:][taps], held, *sides, stages.max(axis=0)])

        signals = {"x": n, "applied": m, "taps": len(taps), "command": m, "u_law": m, "wanted": m}
        signals |= {"above": m, "below": m, **self.stages.signals}
        return LoopResponse(
            inputs=self.inputs,
            signals=signals | {k: 0 for k in ("model_wanted", "slopes") if k not in signals},
            peaks=lambda W, share: for_all_time(
                sample_reach.extents(W, share), stage_reach.peaks(W, share), W
            ),
            gains=for_all_time(
                np.array([sample_reach.gains] * 2), stage_reach.gains, np.eye(direct.shape[1])
            ),
            delay_errors=lambda slopes, _: slopes,  # both are empty, as these delays are exact
        )

    def _start(self) -> tuple[Array, Array]:
        """Return the state after the first sample, over x0 and the first noise and reference.

        With it comes a 1 for each of those columns that is the noise's.
        """
        setting, sampled = self.setting, {name: self.inputs[name] for name in ("noise", "r")}
        v = model.unknowns({"x0": len(setting.controller.A_m)} | sampled)
        x, sensed, readings = model.at_power_up(setting, self.plant, v)
        readings["r"] = setting.r_max[:, None] * v["r"]
        start = {"x": x, "z": setting.law_start(readings["y"])}
        start |= {f"last {port}": reading for port, reading in readings.items()}
        for i, length in enumerate(self.queue_lengths):
            start[f"queue {i}"] = np.tile(sensed[i], (length, 1))
        zeros = {name: np.zeros((size, x.shape[1])) for name, size in self.states.items()}
        return np.vstack([start.get(k, zeros[k]) for k in self.states]), v["noise"].sum(axis=0)
