"""The steps of a loop whose controller is sampled, and runs as the exported code does."""

import functools
import itertools
import math

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts, Signals
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.schedule import Schedule, Timed, check_size, longest_step, shown_signals
from l1ctl.certify.tube.steps import Step, flow, update
from l1ctl.certify.tube.terms import Terms
from l1ctl.design.gains import controller_substeps
from l1ctl.law.actuator import in_samples

MOST_SUBSTEPS = 64  # for one input; a quarter of that where the estimates are followed
# Of a sample: r is read this close to the sample's time, on either side of any jump there.
_JITTER = 1e-8
# Where each stage of RK4 lies in its step, and its weight in the result.
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


def sampled_schedule(parts: Parts, t_end: float, shrink: int, T: float) -> Schedule:
    """Its steps between samples are `shrink` times shorter than the plant's modes suggest."""
    most = max(1, MOST_SUBSTEPS // len(parts.c.K) // (4 if len(parts.estimates.start) else 1))
    if (substeps := controller_substeps(parts.design, T)) > most:
        raise NotCovered(
            "controller.substeps",
            f"the controller takes {substeps} substeps, and a tube can follow {most}: lower "
            "controller.gamma or controller.substeps, or shorten controller.sample_time",
        )
    loop, length = _Sampled(parts, T), min(T, longest_step(parts, [], t_end)) / shrink
    phases = np.unique([0.0, *loop.arrivals, *loop.captures[loop.ages > 0], 1.0])
    counts = np.ceil(np.diff(phases) * T / length * (1 - 1e-9)).astype(int)
    samples = math.floor(t_end / T + 1e-6) + 1  # with any at the very end
    check_size(parts, samples * (1 + counts.sum()), parts.sizes["commands"] + int(loop.ages.sum()))

    terms, z = parts.terms()
    drive, applied = loop.actuated(terms, z)
    rates = {name: 0 * rows for name, rows in z.items()} | parts.plant_rates(terms, z, applied)
    shown = shown_signals(parts, terms, z["x"], parts.commands(z["law"], z["x"])[0], applied)
    between: list[Timed] = []
    for (begin, end), count in zip(itertools.pairwise(phases), counts, strict=True):
        step = functools.partial(flow, terms, parts.stacked(rates | {"drive": drive}))
        span, reset = (end - begin) * T / count, parts.stacked(loop.shifted(z, begin))[:, : terms.n]
        steps = [step(span, reset), *[step(span, np.eye(terms.n))] * (count - 1)]
        between += (
            Timed(s, begin * T + k * span, begin * T + (k + 1) * span) for k, s in enumerate(steps)
        )

    sample, timed = loop.sample(substeps), []
    for k in range(samples):
        jitter = _JITTER * T + 16 * math.ulp(t_end)
        timed.append(Timed(sample if k else loop.start(), max(0.0, k * T - jitter), k * T + jitter))
        timed += (Timed(step, k * T + begin, k * T + end) for step, begin, end in between)
    timed = [piece for piece in timed if piece.start <= t_end + jitter]
    return Schedule(timed, [sample, *(piece.step for piece in between)], shown)


class _Sampled:
    """The registers of past commands and of late measurements, and what happens at a sample."""

    def __init__(self, parts: Parts, T: float) -> None:
        self.parts, self.T, c = parts, T, parts.c
        self.m, p = len(c.K), len(c.C_m)
        # A command arrives `waits` samples on, at a phase of the interval that starts there.
        self.waits, self.arrivals = in_samples(parts.actuator.delay, T)
        self.sent = in_samples(c.delay, T)
        # A measurement is captured at a phase of the interval that starts `ages` samples earlier.
        whole, part = in_samples(np.broadcast_to(parts.effects.measurement_delay, p), T)
        self.ages, self.captures = whole + (part > 0), (1 - part) % 1
        depth = 1 + int(max(*self.waits, *(self.sent[0] + (self.sent[1] > 0))))
        # Where the model's saturation is the true one, a command is clipped once, as it is issued.
        model, limits = c.actuator, parts.actuator.limits
        self.is_clipped = bool(model and (model.limits == limits).all() and not self.sent[1].any())
        parts.sizes |= {"commands": depth * self.m, "arriving": self.m}
        parts.sizes |= {f"captured {i}": int(age) for i, age in enumerate(self.ages)}
        parts.sizes |= {f"last {name}": c.inputs[name] for name in c.ramped}

    def shifted(self, z: Signals, phase: float) -> dict[str, Array]:
        """The states once all that is due at this phase has arrived, or been captured."""
        is_due, y = (self.arrivals == phase)[:, None], self.parts.c.C_m @ z["x"]
        moved = {**z, "arriving": np.where(is_due, self._command(z, self.waits), z["arriving"])}
        for i in np.flatnonzero((self.captures == phase) & (self.ages > 0)):
            moved[f"captured {i}"] = np.vstack([y[i], z[f"captured {i}"][:-1]])
        return moved

    def actuated(self, terms: Terms, z: Signals) -> tuple[Array, Array]:
        done = {"saturation": terms.zeros(self.m)} if self.is_clipped else {}
        return self.parts.actuated(terms, z["drive"], {"sent": z["arriving"], **done})

    def start(self) -> Step:
        terms, z = self.parts.terms()
        start, before = self.parts.start(terms, z)
        read = {"y": before["measured"], "r": self.parts.r(terms, z), "applied": before["applied"]}
        earlier = self._issued(terms, before["command"])
        start["commands"] = np.tile(earlier, (len(z["commands"]) // self.m, 1))
        start["arriving"] = earlier
        start |= {f"captured {i}": before["y"][[i] * age] for i, age in enumerate(self.ages)}
        return self._held(terms, start, read | {"baseline": before["command"]})

    def sample(self, substeps: int) -> Step:
        parts, c, (terms, z) = self.parts, self.parts.c, self.parts.terms(4 * substeps)
        y = [np.vstack([row, z[f"captured {i}"]])[-1] for i, row in enumerate(c.C_m @ z["x"])]
        read = {"y": np.array(y) + parts.noise(terms), "r": parts.r(terms, z)}
        read["baseline"] = -c.K_baseline @ z["x"]
        whole, part = self.sent
        newer, older = self._command(z, whole), self._command(z, whole + (part > 0))
        read["sent"] = newer + part[:, None] * (older - newer)
        read |= {"saturation": terms.zeros(self.m)} if self.is_clipped else {}
        if c.measured:
            read["applied"] = self.actuated(terms, z)[1]

        law, h = z["law"], self.T / substeps
        for k in range(substeps):
            begin, rate = law, 0 * law
            for place, weight in _STAGES:
                share = (k + place) / substeps
                ramps = {n: z[f"last {n}"] + share * (read[n] - z[f"last {n}"]) for n in c.ramped}
                rate = parts.law_rates(terms, begin + place * h * rate, read | ramps)
                law = law + weight * h * rate
            law = parts.kept(terms, law)
        return self._held(terms, z | {"law": law}, read)

    def _held(self, terms: Terms, z: Signals, read: Signals) -> Step:
        """Issue the command, and keep what was read."""
        self.parts.watch_sigma(terms, z["law"])
        command = self._issued(terms, self.parts.commands(z["law"], z["x"])[1])
        commands = np.vstack([command, z["commands"][: -self.m]])
        kept = {f"last {name}": read[name] for name in self.parts.c.ramped}
        return update(terms, self.parts.stacked({**z, **kept, "commands": commands}))

    def _issued(self, terms: Terms, command: Array) -> Array:
        limits = self.parts.actuator.limits
        return command + terms.clipping(command, limits) if self.is_clipped else command

    def _command(self, z: Signals, ages: np.ndarray) -> Array:
        """Each input's command from that many samples before the latest."""
        return z["commands"][ages * self.m + np.arange(self.m)]
