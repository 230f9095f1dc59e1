"""The steps of a loop with a sampled controller: "Samples and delays" in docs/theory/tube.md."""

import functools
import itertools
import math

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts, Signals
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.schedule import Schedule, TimedStep, check_size, longest_step
from l1ctl.certify.tube.steps import LinearStep, flow, update
from l1ctl.certify.tube.terms import Terms
from l1ctl.design.gains import controller_substeps
from l1ctl.law.actuator import in_samples
from l1ctl.lti.network import indices

MOST_SUBSTEPS = 64  # for one input; a quarter of that where the estimates are followed
# r is read within this share of a period of each sample, so a jump there counts both ways.
_JITTER = 1e-8
# Where each stage of RK4 lies in its step, and its weight in the result.
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


def sampled_schedule(parts: Parts, t_end: float, shrink: int, T: float) -> Schedule:
    """Return the schedule, with steps between samples `shrink` times shorter than usual."""
    most = max(1, MOST_SUBSTEPS // len(parts.c.K) // (4 if len(parts.estimates.start) else 1))
    if (substeps := controller_substeps(parts.design, T)) > most:
        raise NotCovered(
            "controller.substeps",
            f"the controller takes {substeps} substeps, and a tube can follow {most}: lower "
            "controller.gamma or controller.substeps, or shorten controller.sample_time",
        )
    loop, length = _Sampled(parts, T), min(T, longest_step(parts, [], t_end)) / shrink
    # The shares of a period at which a command arrives or a measurement is taken, and steps end.
    phases = np.unique([0.0, *loop.arrivals, *loop.captures[loop.ages > 0], 1.0])
    counts = np.ceil(np.diff(phases) * T / length * (1 - 1e-9)).astype(int)
    samples = math.floor(t_end / T + 1e-6) + 1  # with any at the very end
    check_size(parts, samples * (1 + counts.sum()), parts.sizes["issued"] + int(loop.ages.sum()))

    terms, z = parts.terms()
    drive, applied = loop.actuated(terms, z)
    rates = {name: 0 * rows for name, rows in z.items()} | parts.plant_rates(terms, z, applied)
    shown = parts.watch_outputs(terms, z, z["last r"], applied)
    between: list[TimedStep] = []
    for (begin, end), count in zip(itertools.pairwise(phases), counts, strict=True):
        step = functools.partial(flow, terms, parts.stacked(rates | {"drive": drive}))
        span, reset = (end - begin) * T / count, parts.stacked(loop.shifted(z, begin))[:, : terms.n]
        steps = [step(span, reset), *[step(span, np.eye(terms.n))] * (count - 1)]
        edges = [begin * T + k * span for k in range(count + 1)]
        between += map(TimedStep, steps, edges, edges[1:])

    sample, timed = loop.sample(substeps), []
    jitter = _JITTER * T + 16 * math.ulp(t_end)
    for k in range(samples):
        at_sample = sample if k else loop.start()
        timed.append(TimedStep(at_sample, max(0.0, k * T - jitter), k * T + jitter))
        timed += (TimedStep(step, k * T + begin, k * T + end) for step, begin, end in between)
    timed = [piece for piece in timed if piece.start <= t_end + jitter]
    return Schedule(timed, [sample, *(piece.step for piece in between)], shown)


class _Sampled:
    """The registers of past commands and of late measurements, and what happens at a sample."""

    def __init__(self, parts: Parts, T: float) -> None:
        self.parts, self.T, c = parts, T, parts.c
        self.m, self.width = len(c.K), sum(c.issued.values())
        # A command arrives `waits` samples on, at a phase of the interval that starts there.
        self.waits, self.arrivals = in_samples(parts.actuator.delay, T)
        self.recalls = {recall.port: in_samples(recall.delay, T) for recall in c.recalls}
        # A measurement is captured at a phase of the interval that starts `ages` samples earlier.
        whole, part = in_samples(parts.diagram.sensor_delays, T)
        self.ages, self.captures = whole + (part > 0), (1 - part) % 1
        oldest = (whole + (part > 0) for whole, part in self.recalls.values())
        depth = 1 + int(np.hstack([self.waits, *oldest]).max())
        # Where the model's saturation is the true one, a command is clipped once, as it is issued.
        model, limits = c.actuator, parts.actuator.limits
        is_whole = not in_samples(c.delay, T)[1].any()
        reads_excess = c.baseline and "shortfall" in c.baseline.ports
        self.is_clipped = bool(
            model and (model.limits == limits).all() and is_whole and not reads_excess
        )
        parts.sizes |= {"issued": depth * self.width, "arriving": self.m}
        parts.sizes |= {f"captured {i}": int(age) for i, age in enumerate(self.ages)}
        parts.sizes |= {f"last {name}": c.inputs[name] for name in c.ramped}

    def shifted(self, z: Signals, phase: float) -> dict[str, Array]:
        """Return the states once the commands and measurements due at this phase have moved."""
        is_due, y = (self.arrivals == phase)[:, None], self.parts.sensed @ z["x"]
        arriving = np.where(is_due, self._past(z, "command", self.waits), z["arriving"])
        moved = {**z, "arriving": arriving}
        for i in np.flatnonzero((self.captures == phase) & (self.ages > 0)):
            moved[f"captured {i}"] = np.vstack([y[i], z[f"captured {i}"][:-1]])
        return moved

    def actuated(self, terms: Terms, z: Signals) -> tuple[Array, Array]:
        done = {"saturation": terms.zeros(self.m)} if self.is_clipped else {}
        return self.parts.actuated(terms, z["drive"], {"sent": z["arriving"], **done})

    def start(self) -> LinearStep:
        parts, (terms, z) = self.parts, self.parts.terms()
        sensed = parts.sensed @ z["x"]
        read = parts.readings(terms, z, sensed)
        start = parts.start(z, read)
        # Limits that lie to one side of zero have already clipped the command at rest.
        resting = parts.actuator.at_rest("", np.zeros(self.m))[0]
        read["applied"] = resting[:, None] * z["one"]
        start |= {name: 0 * z[name] for name in ("issued", "arriving")}
        start |= {f"captured {i}": sensed[[i] * age] for i, age in enumerate(self.ages)}
        return self._issue(terms, start, read)

    def sample(self, substeps: int) -> LinearStep:
        """Return the update at a sample: read the inputs, then take the exported C's RK4 steps."""
        parts, c, (terms, z) = self.parts, self.parts.c, self.parts.terms(4 * substeps)
        queues = (np.vstack([y, z[f"captured {i}"]]) for i, y in enumerate(parts.sensed @ z["x"]))
        read = parts.readings(terms, z, np.array([queue[-1] for queue in queues]))
        for recall in c.recalls:
            whole, part = self.recalls[recall.port]
            newer, older = (self._past(z, recall.source, k) for k in (whole, whole + (part > 0)))
            read[recall.port] = newer + part[:, None] * (older - newer)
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
            law = parts.projected(terms, law)
        return self._issue(terms, z | {"law": law}, read)

    def _issue(self, terms: Terms, z: Signals, read: Signals) -> LinearStep:
        """Return the update that issues the command and stores the readings."""
        self.parts.watch_sigma(terms, z["law"])
        issued = self.parts.issued(z, read)
        if self.is_clipped:
            issued[: self.m] += terms.clipping(issued[: self.m], self.parts.actuator.limits)
        kept = {f"last {name}": read[name] for name in self.parts.c.ramped}
        kept["issued"] = np.vstack([issued, z["issued"][: -self.width]])
        return update(terms, self.parts.stacked({**z, **kept}))

    def _past(self, z: Signals, output: str, ages: np.ndarray) -> Array:
        """Return each entry of an output as it was `ages` samples before the latest."""
        return z["issued"][ages * self.width + indices(self.parts.c.issued, [output])]
