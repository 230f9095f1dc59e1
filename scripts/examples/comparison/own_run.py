"""A shipped spec's own run, with its reference, limits, noise and faults, around any controller."""

import math
from collections.abc import Callable

import numpy as np
from scipy import signal

from comparison.controllers import ExportedC
from comparison.pid_search import Pid
from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.design.true_plant import model_plant, true_plant
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME
from l1ctl.law.loop import LinearPlant
from l1ctl.lti.delay import shift
from l1ctl.lti.network import connect, named, static
from l1ctl.lti.system import LinearSystem
from l1ctl.sim.effects import noise_samples
from l1ctl.spec.model import DeadTime


class OwnRun:
    """A spec's sampled loop around a plant that is linear but for `friction`, an input.

    The plant changes at the time `change`, if at all.
    """

    def __init__(
        self,
        design: Design,
        change: float = math.inf,
        friction: Callable[[Array], float] | None = None,
    ) -> None:
        spec, c = design.spec, design.controller
        self.effects, self.friction, self.change = spec.effects, friction, change
        self.T, self.tracked = spec.adaptation.sample_time, list(c.tracked)
        self.t = np.arange(round(spec.simulation.t_end / self.T) + 1) * self.T
        r = np.column_stack([evaluate(e, {TIME: self.t}) + 0 * self.t for e in spec.reference])
        self.r = r
        model = signal.cont2discrete((c.A_m, c.B_m @ c.K_g, c.C_m, 0), self.T)
        x_m = signal.dlsim((*model[:2], np.eye(len(c.A_m)), np.zeros_like(model[1]), self.T), r)[1]
        self.y_m, self.u_m = x_m @ c.C_m.T, r @ c.K_g.T - x_m @ c.K.T
        draws = (self.t / (spec.effects.noise_dt or spec.simulation.output_dt) + 1e-9).astype(int)
        self.noise = noise_samples(spec.effects, draws[-1] + 1)[draws]
        plants = [true_plant(spec, t) for t in (0.0, self.t[-1])]
        if friction:
            plants = [model_plant(c, spec.omega, None)] * 2
        self.plants = [self._held(plant) for plant in plants]

    def _held(self, plant: LinearPlant) -> LinearSystem:
        """The sampled plant from input and friction to y and x. Delays must be whole samples."""
        n, m = plant.B.shape
        dead = plant.dead_time or DeadTime(plant.B, tuple(range(m)), np.zeros(m))
        B, C = np.hstack([dead.B * plant.omega, plant.B]), np.vstack([plant.C, np.eye(n)])
        body = signal.cont2discrete((plant.A, B, C, np.zeros((len(C), B.shape[1]))), self.T)[:4]
        samples = np.rint(np.append(dead.seconds, np.zeros(m)) / self.T).astype(int)
        fan = static(np.eye(2 * m)[[*dead.inputs, *range(m, 2 * m)]])
        systems = fan, shift(samples), LinearSystem(*body)
        blocks = [named(G, str(k), str(k + 1)) for k, G in enumerate(systems)]
        return connect(blocks, ["0"], ["3"]).system

    def with_l1(self, code: ExportedC) -> Array:
        code.reset()
        return self._errors(lambda k, y, _: code.follow(y, self.r[k]))

    def with_pid(self, pid: Pid) -> Array:
        """u = u_m + PID (y_m − y), where u_m gives the desired response y_m on the design model.

        The integrator stops while the actuator is at a limit.
        """
        pid.reset()
        return self._errors(lambda k, y, free: self.u_m[k] + pid.step(self.y_m[k] - y, free))

    def _errors(self, control: Callable[[int, Array, bool], Array]) -> Array:
        """y − y_m of the tracked outputs, with time first."""
        effects, T, (low, high) = self.effects, self.T, self.effects.saturation.T
        m, p = self.u_m.shape[1], self.y_m.shape[1]
        lag, most, q = effects.actuator_lag[0], effects.rate_limit[0] * T, effects.quantization[0]
        share = -math.expm1(-T / lag) if lag else 1.0
        x, a, limited = np.zeros(len(self.plants[0].A)), np.zeros(m), False
        line, y = [a] * round(effects.input_delay[0] / T), np.empty_like(self.y_m)
        for k, t in enumerate(self.t.tolist()):
            G = self.plants[t >= self.change]
            seen = G.C @ x
            y[k] = seen[:p]
            measured = y[k] + self.noise[k]
            command = control(k, q * np.rint(measured / q) if q else measured, not limited)
            line.append(np.minimum(np.maximum(command, low), high))
            limited, wanted = bool((line[-1] != command).any()), share * (line.pop(0) - a)
            if lag and abs(wanted[0]) > most:
                limited, wanted = True, np.sign(wanted) * most
            drive, a = a + wanted / 2 if lag else a + wanted, a + wanted
            extra = np.full(m, self.friction(seen[p:]) if self.friction else 0.0)
            x = G.A @ x + G.B @ np.concatenate([drive, extra])
        return (y - self.y_m)[:, self.tracked]


def rms(errors: Array) -> float:
    return math.sqrt((errors**2).mean(axis=0).sum())
