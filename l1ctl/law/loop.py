"""One linear model of the whole loop: plant, baseline, actuator, delays, hold and controller.

Margins, the default filter and the tuner all read it. A sampled loop is a discrete system, exact
at the samples. Delays are by Padé in a continuous loop, and where they last very many samples.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import in_samples
from l1ctl.law.controller import Controller
from l1ctl.law.diagram import Diagram, loop_diagram
from l1ctl.law.linear import linear_actuator, linear_law, sampled_law
from l1ctl.law.projection import Adaptation
from l1ctl.lti.delay import held_response, pade, shift
from l1ctl.lti.network import Block, channel, connect, connected_states, named, static, with_states
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import DeadTime, Effects

_LONGEST_REGISTER = 24


@dataclass(frozen=True)
class LinearPlant:
    """ẋ = A x + B (ω a + f), y = C x, for the actuator's output a. Extra states come last."""

    A: Array
    B: Array
    C: Array
    omega: Array | float  # one gain, or one for each input
    dead_time: DeadTime | None = None


@dataclass(frozen=True)
class LinearLoop:
    """A controller on some hardware, to be closed around one plant after another.

    With no `adaptation` the baseline is alone. With no `substeps` a sampled law is integrated
    exactly. ω̂ is held at `omega_hat`, or else at the centre of its set.
    """

    controller: Controller
    adaptation: Adaptation | None
    effects: Effects
    sample_time: float | None = None
    substeps: int | None = None
    omega_hat: float | None = None

    def at_input(self, plant: LinearPlant) -> LinearSystem:
        """The loop gain L, for negative feedback, with the loop cut at the plant's input."""
        blocks = [*self._control, *self._driven(plant, with_x=False)]
        G = connect(blocks, ["drive"], ["command"]).system
        return LinearSystem(G.A, G.B, -G.C, -G.D)

    def closed(self, plant: LinearPlant) -> Block:
        """From r, the sensors' `noise` and f (held, if sampled) to x, y, u and the `command`."""
        m, p = plant.B.shape[1], len(plant.C)
        wires = [("command", "drive", m), ("noise", "y_measured", p), ("u_law", "u", m)]
        links = [named(static(np.eye(size)), source, target) for source, target, size in wires]
        blocks = [*self._control, *self._driven(plant, with_x=True), *links]
        return connect(blocks, ["r", "noise", "f"], ["x", "y", "u", "command"])

    def approximates_delays(self, plant: LinearPlant) -> bool:
        dead = plant.dead_time.seconds.max() if plant.dead_time else 0.0
        delays = np.max(self.effects.input_delay) + dead, np.max(self.effects.measurement_delay)
        longest = max(*delays, self.controller.delay.max())
        return bool(longest > _LONGEST_REGISTER * (self.sample_time or 0))

    @cached_property
    def diagram(self) -> Diagram:
        return loop_diagram(self.controller, self.effects, self.sample_time)

    @cached_property
    def _actuator(self) -> tuple[Array, LinearSystem]:
        return self.diagram.actuator.delay, linear_actuator(self.diagram.actuator)

    @cached_property
    def _control(self) -> list[Block]:
        """From the sensors' readings and r to the command."""
        c, T, m = self.controller, self.sample_time, self.controller.B_m.shape[1]
        if self.adaptation:
            law, _ = linear_law(c, self.adaptation, omega_hat=self.omega_hat)
        else:
            idle = replace(c, B_f=0 * c.B_f, D=replace(c.D, B=0 * c.D.B), K_i=None, is_direct=False)
            law, _ = linear_law(idle, Adaptation((1.0, 1.0, 1.0), (1.0, 1.0), 0.0, 0.0))
            law = replace(law, system=with_states(law.system, connected_states(law.system)))
        if T:
            law = sampled_law(law, c.ramped, T, self.substeps)
        blocks = [replace(law, inputs=self._wires(law.inputs))]
        for recall in c.recalls:
            stages = _recalled(recall.delay, T) if T else [pade(recall.delay)]
            blocks += _in_series(stages, recall.source, recall.port)
        if c.measured:
            blocks += self._late(*self._actuator, np.zeros(m), "command", "applied")
        return blocks

    def _wires(self, ports: Mapping[str, int]) -> dict[str, int]:
        """The wires that end at these ports. A reading has a name apart from what it reads."""
        sensed = self.diagram.sensor_ports
        return {f"{port}_measured" if port in sensed else port: n for port, n in ports.items()}

    def _driven(self, plant: LinearPlant, with_x: bool) -> list[Block]:
        """From the `drive` of the actuator, and f, to the sensors' readings, x and y."""
        c, (delay, actuator), (n, m) = self.controller, self._actuator, plant.B.shape
        dead = plant.dead_time or DeadTime(plant.B, tuple(range(m)), np.zeros(m))
        taps, gains = list(dead.inputs), np.broadcast_to(plant.omega, m)
        # A linear actuator commutes with the dead time after it, if each dead time has its own.
        blocks = [named(channel(actuator, j), f"in {k}", f"out {k}") for k, j in enumerate(taps)]
        x = np.eye(len(c.A_m), n)
        shown = x if with_x else x[:0]  # passing on every state is most of a large plant's cost
        C = np.vstack([self.diagram.sensor_rows(plant.C), shown, plant.C])
        B = np.hstack([dead.B * gains[taps], plant.B])
        inputs = {f"out {k}": 1 for k in range(len(taps))} | {"f": m}
        body = LinearSystem(plant.A, B, C, np.zeros((len(C), B.shape[1])))
        blocks.append(Block(body, inputs, {"seen": len(C)}))
        G = connect(blocks, [*(f"in {k}" for k in range(len(taps))), "f"], ["seen"]).system

        late = np.concatenate([delay[taps] + dead.seconds, np.zeros(m)])
        seen = np.pad(self.diagram.sensor_delays, (0, len(shown) + len(plant.C)))
        fan = static(np.eye(2 * m)[[*taps, *range(m, 2 * m)]])
        outputs = self._wires(self.diagram.sensor_ports) | {"x": len(shown), "y": len(plant.C)}
        return [
            Block(fan, {"drive": m, "f": m}, {"taps": len(late)}),
            *self._late(late, G, seen, "taps", "sensed"),
            Block(static(np.eye(len(C))), {"sensed": len(C)}, outputs),
        ]

    def _late(
        self, before: Array, G: LinearSystem, after: Array, source: str, target: str
    ) -> list[Block]:
        """G between delays of its inputs and of its outputs."""
        T = self.sample_time
        stages = _sampled(before, G, after, T) if T else (pade(before), G, pade(after))
        return _in_series(stages, source, target)


def _in_series(stages: Sequence[LinearSystem], source: str, target: str) -> list[Block]:
    names = [source, *(f"{target} {k}" for k in range(len(stages) - 1)), target]
    return [named(stage, *names[k : k + 2]) for k, stage in enumerate(stages)]


def _recalled(delay: Array, T: float) -> list[LinearSystem]:
    """From a held output to its mean over the last interval, as it was `delay` earlier."""
    whole, part = in_samples(delay, T)
    older = np.diag(part)[:, part > 0]
    mean = LinearSystem(0 * older.T @ older, np.sign(older.T), older, np.diag(1 - part))
    return [shift(whole + 1, _LONGEST_REGISTER + 1), mean]


def _sampled(before: Array, G: LinearSystem, after: Array, T: float) -> tuple[LinearSystem, ...]:
    """Whole samples of delay around the rest. G's feedthrough is read just before a sample."""
    whole, part = in_samples(before, T)
    back, share = in_samples(after, T)
    (n, m), kept = G.B.shape, (part > 0) | G.D.any(axis=0)
    last = np.eye(m)[kept]

    def at(elapsed: float) -> tuple[Array, Array]:
        """x, that long after a sample, from the state (x, last inputs) and from the inputs."""
        Phi, new, old = np.split(held_response(G.A, G.B, part * T, elapsed), [n, n + m], axis=1)
        return np.hstack([Phi, old[:, kept]]), new

    A, B = at(T)
    C, D = np.hstack([G.C, G.D[:, kept]]), np.zeros_like(G.D)
    for rest in np.unique(share[share > 0]):
        rows = share == rest
        C[rows], D[rows] = (G.C[rows] @ M for M in at((1 - rest) * T))
    inner = LinearSystem(np.pad(A, ((0, len(last)), (0, 0))), np.vstack([B, last]), C, D)
    return shift(whole, _LONGEST_REGISTER), inner, shift(back + (share > 0), _LONGEST_REGISTER + 1)
