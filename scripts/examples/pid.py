"""A rival for the comparison: a multivariable PID with model feedforward, tuned by optimization.

    u = b u_m + (K_p + K_i/s + K_d s)/(τ s + 1) (y_m − y)

y_m and u_m are the desired response and the input that gives it on the design model. The integrator
stops while the actuator is at a limit. The hardware and the noise are those of the spec.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, signal

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.design.true_plant import model_plant, true_plant
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME
from l1ctl.law.loop import LinearPlant
from l1ctl.lti.delay import shift
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.margins import close_loop
from l1ctl.lti.network import Block, connect, named, static
from l1ctl.lti.peak import peak_gain
from l1ctl.lti.system import LinearSystem
from l1ctl.lti.variance import step_size
from l1ctl.sim.effects import noise_samples
from l1ctl.spec.model import DeadTime
from l1ctl.study.tune.tracking.search import LOAD_WEIGHT
from l1ctl.study.tune.tracking.trial import Course


@dataclass(frozen=True)
class Pid:
    K_p: Array  # m×p
    K_i: Array  # m×tracked
    K_d: Array  # m×p
    tau: Array  # one entry each
    b: Array

    def scaled(self, factors: Array) -> "Pid":
        parts = list(vars(self).values())
        pieces = np.split(factors, np.cumsum([part.size for part in parts])[:-1])
        return Pid(*(part * k.reshape(part.shape) for part, k in zip(parts, pieces, strict=True)))

    def sampled(self, T: float, tracked: list[int]) -> LinearSystem:
        """The PID sampled by Tustin's rule. The integrators come first among its states."""
        p, n, rate = self.K_p.shape[1], len(tracked), 1 / max(abs(self.tau[0]), T / 10)
        A = np.diag([0.0] * n + [-rate] * p)
        B = np.vstack([np.eye(p)[tracked], rate * np.eye(p)])
        C = np.hstack([self.K_i, self.K_p - rate * self.K_d - self.K_i @ B[:n] / rate])
        return LinearSystem(*signal.cont2discrete((A, B, C, rate * self.K_d), T, "bilinear")[:4])


class Bench:
    """A spec's sampled loop around a plant that is linear but for `friction`, an input.

    The plant changes at the time `change`, if at all, and `load` is added to its input throughout.
    """

    def __init__(
        self,
        design: Design,
        change: float = math.inf,
        friction: Callable[[Array], float] | None = None,
        load: float = 0.0,
    ) -> None:
        spec, c = design.spec, design.controller
        self.design, self.friction, self.load, self.change = design, friction, load, change
        self.T, self.tracked = spec.adaptation.sample_time, list(c.tracked)
        self.t = np.arange(round(spec.simulation.t_end / self.T) + 1) * self.T
        r = np.column_stack([evaluate(e, {TIME: self.t}) + 0 * self.t for e in spec.reference])
        model = signal.cont2discrete((c.A_m, c.B_m @ c.K_g, c.C_m, 0), self.T)
        x_m = signal.dlsim((*model[:2], np.eye(len(c.A_m)), np.zeros_like(model[1]), self.T), r)[1]
        self.y_m, self.u_m = x_m @ c.C_m.T, r @ c.K_g.T - x_m @ c.K.T
        draws = (self.t / (spec.effects.noise_dt or spec.simulation.output_dt) + 1e-9).astype(int)
        self.noise = noise_samples(spec.effects, draws[-1] + 1)[draws]
        plants = [true_plant(spec, t) for t in (0.0, self.t[-1])]
        if friction:
            plants = [model_plant(c, spec.omega, None)] * 2
        self.plants = [self._held(plant, lagging=False) for plant in plants]
        conditions = Course(design).conditions
        self.loops = [self._held(one.plant, lagging=True) for one in conditions]

    def _held(self, plant: LinearPlant, lagging: bool) -> LinearSystem:
        """The sampled plant from input and load to y and x. Delays must be whole samples."""
        (n, m), effects = plant.B.shape, self.design.spec.effects
        dead = plant.dead_time or DeadTime(plant.B, tuple(range(m)), np.zeros(m))
        taps, late = list(dead.inputs), dead.seconds
        A, B, C = plant.A, dead.B * plant.omega, np.vstack([plant.C, np.eye(n)])
        load = plant.B
        if lagging:
            late = late + effects.input_delay[taps]
            if effects.actuator_lag.any():
                speed = np.diag(1 / effects.actuator_lag)
                A = np.block([[A, B], [np.zeros((m, n)), -speed]])
                B, C = np.vstack([0 * B, speed]), np.pad(C, ((0, 0), (0, m)))
                load = np.pad(load, ((0, m), (0, 0)))
        B = np.hstack([B, load])
        body = signal.cont2discrete((A, B, C, np.zeros((len(C), B.shape[1]))), self.T)[:4]
        samples = np.rint(np.append(late, np.zeros(m)) / self.T).astype(int)
        fan = static(np.eye(2 * m)[[*taps, *range(m, 2 * m)]])
        return _series(fan, shift(samples), LinearSystem(*body))

    def run(self, pid: Pid) -> tuple[Array, Array]:
        """The errors of the tracked outputs, and the actuator's output, with time first."""
        K, effects, T = pid.sampled(self.T, self.tracked), self.design.spec.effects, self.T
        (m, p), n_i, (low, high) = pid.K_p.shape, len(self.tracked), effects.saturation.T
        lag, most, q = effects.actuator_lag[0], effects.rate_limit[0] * T, effects.quantization[0]
        share = -math.expm1(-T / lag) if lag else 1.0
        x, z, a = np.zeros(len(self.plants[0].A)), np.zeros(len(K.A)), np.zeros(m)
        line = [a] * round(effects.input_delay[0] / T)
        y, applied = np.empty_like(self.y_m), np.empty_like(self.u_m)
        feedforward, load = pid.b * self.u_m, np.full(m, self.load)
        for k, t in enumerate(self.t.tolist()):
            G = self.plants[t >= self.change]
            seen = G.C @ x
            y[k] = seen[:p]
            measured = y[k] + self.noise[k]
            e = self.y_m[k] - (q * np.rint(measured / q) if q else measured)
            command = feedforward[k] + K.C @ z + K.D @ e
            line.append(np.minimum(np.maximum(command, low), high))
            limited, wanted = (line[-1] != command).any(), share * (line.pop(0) - a)
            if lag and abs(wanted[0]) > most:
                limited, wanted = True, np.sign(wanted) * most
            held, z = z[:n_i], K.A @ z + K.B @ e
            if limited:
                z[:n_i] = held
            drive, a = a + wanted / 2 if lag else a + wanted, a + wanted
            extra = load + self.friction(seen[p:]) if self.friction else load
            x, applied[k] = G.A @ x + G.B @ np.concatenate([drive, extra]), a
        return (y - self.y_m)[:, self.tracked], applied

    def figures(self, pid: Pid, exact: bool) -> dict[str, float]:
        """The figures that `tune` limits, or none for an unstable loop."""
        K, (m, p) = pid.sampled(self.T, self.tracked), pid.K_p.shape
        plants = [LinearSystem(G.A, G.B[:, :m], G.C[:p], G.D[:p, :m]) for G in self.loops]
        closed = [replace(close_loop(_series(G, K), self.T), exact=exact) for G in plants]
        if not all(one.stable for one in closed):
            return {}
        parts = [*closed, *(part for one in closed if m > 1 for part in one.channels)]
        G = plants[0]
        to_u = connect([named(K, "e", "u"), named(replace(G, C=-G.C), "u", "e")], ["e"], ["u"])
        loaded = replace(G := self.loops[0], C=G.C[:p], D=G.D[:p])
        blocks = [
            Block(loaded, {"u": m, "f": m}, {"y": p}),
            named(replace(K, C=-K.C, D=-K.D), "y", "u"),
        ]
        to_y = connect(blocks, ["f"], ["y"]).system
        to_y = replace(to_y, C=to_y.C[self.tracked], D=to_y.D[self.tracked])
        return {
            "load": step_size(to_y, self.T, self.t[-1]),
            "gain_margin": min(one.least_gain_margin for one in parts),
            "phase_margin": min(one.phase_margin for one in parts),
            "noise_gain": peak_gain(spectrum(to_u.system, self.T))[0],
        }

    def tuned(self, start: Pid, limits: Mapping[str, float]) -> Pid:
        """The PID that is best by `tune`'s aim and limits, by quadratic models and a simplex."""
        tried: dict[tuple[float, ...], tuple[float, Array]] = {}

        def judge(x: Array) -> tuple[float, Array]:
            """The aim, and the logarithm of each figure over its limit."""
            if (key := tuple(x)) not in tried:
                if figures := self.figures(pid := start.scaled(x), exact=False):
                    errors, u = self.run(pid)
                    figures["u"], load = abs(u).max(), LOAD_WEIGHT * math.log(figures.pop("load"))
                    ratios = np.log([min(figures[name], 1e9) / limits[name] for name in figures])
                    tried[key] = math.log(rms(errors)) + load, ratios * [-1, -1, 1, 1]
                else:
                    tried[key] = max(error for error, _ in tried.values()), np.ones(4)
            return tried[key]

        def merit(x: Array) -> float:
            return judge(x)[0] + 30 * np.maximum(judge(x)[1], 0).sum()

        x = np.ones(sum(part.size for part in vars(start).values()))
        inside = optimize.NonlinearConstraint(lambda x: judge(x)[1], -np.inf, -0.001)
        options = {"maxfev": 40 * len(x), "initial_tr_radius": 0.4, "final_tr_radius": 0.005}
        optimize.minimize(
            lambda x: judge(x)[0], x, method="COBYQA", constraints=inside, options=options
        )
        x = np.array(min(tried, key=lambda key: merit(np.array(key))))
        polish = {"maxfev": 15 * len(x), "adaptive": True}
        return start.scaled(optimize.minimize(merit, x, method="Nelder-Mead", options=polish).x)


def rms(errors: Array) -> float:
    return math.sqrt((errors**2).mean(axis=0).sum())


def _series(*systems: LinearSystem) -> LinearSystem:
    blocks = [named(G, str(k), str(k + 1)) for k, G in enumerate(systems)]
    return connect(blocks, ["0"], [str(len(systems))]).system
