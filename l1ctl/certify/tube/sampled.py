"""The steps of a loop with a sampled controller: "Samples and delays" in docs/theory/tube.md."""

import functools
import itertools
import math

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts, Signals
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.schedule import Method, Schedule, TimedStep, check_size, longest_step
from l1ctl.certify.tube.steps import LinearStep, flow, update
from l1ctl.certify.tube.terms import Terms
from l1ctl.certify.tube.travel import travels
from l1ctl.design.gains import controller_substeps
from l1ctl.law.actuator import in_samples
from l1ctl.lti.network import indices

MOST_SUBSTEPS = 64  # for one input; a quarter of that where the estimates are followed
_LINEAR_SUBSTEPS = 1024  # of a linear law, whose stages only cost a bound on σ̂ each
# r is read within this share of a period of each sample, so a jump there counts both ways.
_JITTER = 1e-8
# Where each stage of RK4 lies in its step, and its weight in the result.
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


def sampled_schedule(parts: Parts, t_end: float, method: Method, T: float) -> Schedule:
    """Return the schedule, with steps between samples `method.shrink` times shorter than usual."""
    most = _LINEAR_SUBSTEPS if parts.is_linear else MOST_SUBSTEPS
    most = max(1, most // len(parts.c.K) // (4 if len(parts.estimates.start) else 1))
    if (substeps := controller_substeps(parts.design, T)) > most:
        raise NotCovered(
            "controller.substeps",
            f"the controller takes {substeps} substeps, and a tube can follow {most}: lower "
            "controller.gamma or controller.substeps, or shorten controller.sample_time",
        )
    loop = _Sampled(parts, T, substeps, method.travels)
    length = min(T, longest_step(parts, [], t_end, not method.travels)) / method.shrink
    # The shares of a period at which a command arrives or a measurement is taken, and steps end.
    phases = np.unique([0.0, *loop.arrivals, *loop.captures[loop.ages > 0], 1.0])
    counts = np.ceil(np.diff(phases) * T / length * (1 - 1e-9)).astype(int)
    samples = math.floor(t_end / T + 1e-6) + 1  # with any at the very end
    check_size(
        parts, samples * (len(counts) + counts.sum()), parts.sizes["issued"] + int(loop.ages.sum())
    )

    terms, z = parts.terms()
    drive, applied = loop.actuated(terms, z)
    rates = {name: 0 * rows for name, rows in z.items()} | parts.plant_rates(terms, z, applied)
    shown = parts.watch_outputs(terms, z, z["last r"], applied)
    between: list[TimedStep] = []
    for (begin, end), count in zip(itertools.pairwise(phases), counts, strict=True):
        step = functools.partial(flow, terms, parts.stacked(rates | {"drive": drive}))
        span, reset = (end - begin) * T / count, parts.stacked(loop.shifted(z, begin))[:, : terms.n]
        if begin and loop.travels and begin in loop.arrivals:
            between.append(TimedStep(loop.arrival(begin), begin * T, begin * T))
        steps = [step(span, reset), *[step(span, np.eye(terms.n))] * (count - 1)]
        edges = [begin * T + k * span for k in range(count + 1)]
        between += map(TimedStep, steps, edges, edges[1:])

    sample, timed = loop.sample(), []
    jitter = _JITTER * T + 16 * math.ulp(t_end)
    for k in range(samples):
        at_sample = sample if k else loop.start()
        timed.append(TimedStep(at_sample, max(0.0, k * T - jitter), k * T + jitter))
        timed += (TimedStep(step, k * T + begin, k * T + end) for step, begin, end in between)
    timed = [piece for piece in timed if piece.start <= t_end + jitter]
    return Schedule(timed, [sample, *(piece.step for piece in between)], shown)


def _can_pair(parts: Parts, T: float, substeps: int) -> bool:
    """Return whether the controller's model of a rate limit keeps close to the true actuator."""
    c, true = parts.c, parts.diagram.actuator
    same = ("delay", "limits", "speed", "rate_limit")
    return (
        c.actuator is not None
        and all(np.array_equal(getattr(c.actuator, key), getattr(true, key)) for key in same)
        and not in_samples(true.delay, T)[1].any()
        and true.speed.max() * T <= substeps
        and not (c.baseline and "shortfall" in c.baseline.ports)
    )


class _Sampled:
    """The registers of past commands and of late measurements, and what happens at a sample."""

    def __init__(self, parts: Parts, T: float, substeps: int, with_lags: bool) -> None:
        self.parts, self.T, self.substeps, c = parts, T, substeps, parts.c
        # These channels' rate limits are solved over a whole sample. So are the model's, if paired.
        limited = np.flatnonzero(np.isfinite(parts.actuator.rate_limit))
        self.travels = travels(parts.actuator, limited if with_lags else parts.actuator.slewing, T)
        self.with_lags, is_paired = with_lags, with_lags and _can_pair(parts, T, substeps)
        self.paired = {j: k for j, k in self.travels.items() if is_paired and j < len(c.K)}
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
        model, limits = c.actuator, parts.diagram.actuator.limits
        is_whole = not in_samples(c.delay, T)[1].any()
        reads_excess = c.baseline and "shortfall" in c.baseline.ports
        self.is_clipped = bool(
            model and (model.limits == limits).all() and is_whole and not reads_excess
        )
        parts.sizes |= {"issued": depth * self.width, "arriving": len(parts.inputs)}
        parts.sizes["travel"] = len(parts.inputs) * bool(self.travels)
        parts.sizes |= {f"captured {i}": int(age) for i, age in enumerate(self.ages)}
        parts.sizes |= {f"last {name}": c.inputs[name] for name in c.ramped}

    def shifted(self, z: Signals, phase: float) -> dict[str, Array]:
        """Return the states once the commands and measurements due at this phase have moved."""
        moved, y = dict(z), self.parts.sensed @ z["x"]
        if not self.travels:  # or else `_sent_off` has moved the commands
            is_due = (self.arrivals == phase)[:, None]
            moved["arriving"] = np.where(is_due, self._due(z), z["arriving"])
        for i in np.flatnonzero((self.captures == phase) & (self.ages > 0)):
            moved[f"captured {i}"] = np.vstack([y[i], z[f"captured {i}"][:-1]])
        return moved

    def arrival(self, phase: float) -> LinearStep:
        """Return the update at which commands reach a rate limit between two samples."""
        terms, z = self.parts.terms()
        return update(terms, self.parts.stacked(self._sent_off(terms, z, phase)))

    def _sent_off(self, terms: Terms, z: Signals, phase: float) -> Signals:
        """Return the states with the commands due at this phase cut to what the limits let pass."""
        if not self.travels:
            return z
        parts, arriving, travel = self.parts, z["arriving"].copy(), z["travel"].copy()
        due = np.flatnonzero(self.arrivals == phase)
        arriving[due] = self._due(z)[due]
        if not self.is_clipped:
            arriving[due] += terms.clipping(arriving[due], parts.actuator.limits[due])
        for j, motion in self.travels.items():
            if j in due:
                now = z["drive"][parts.position(j)] if motion.speed else z["arriving"][j]
                arriving[j] += terms.shortfall(arriving[j] - now, motion)
                travel[j] = motion.share * (arriving[j] - now)
        return {**z, "arriving": arriving, "travel": travel}

    def actuated(self, terms: Terms, z: Signals, at_sample: bool = False) -> tuple[Array, Array]:
        """Return the rates of the actuator's states, and its output."""
        parts, drive, sent = self.parts, z["drive"].copy(), z["arriving"].copy()
        done = {"saturation": 0 * sent} if self.is_clipped or self.travels else {}
        done |= {"rate_limit": terms.zeros(len(parts.actuator.lagging))} if self.with_lags else {}
        for j, motion in self.travels.items():
            if not at_sample or self.arrivals[j]:
                # Added to both a lag's goal and its position, this changes its output alone.
                sent[j] += (behind := self._behind(terms, z, j))
                if motion.speed:
                    drive[parts.position(j)] += behind
        return parts.actuated(terms, drive, {"sent": sent, **done})

    def _behind(self, terms: Terms, z: Signals, j: int, error: float = 0.0) -> Array:
        """Return how far channel j is from its linear lag within a sample, give or take `error`."""
        half, travel = self.travels[j].bow / 2, z["travel"][j]
        return terms.adaptive((half, [travel]), (error, [z["one"][0]]))[0] - half * travel

    def _with_model(self, terms: Terms, z: Signals, law: Array, part: float) -> Array:
        """Return `law` with a paired model where the actuator was, this far into the interval."""
        parts, law = self.parts, law.copy()
        for j, motion in self.paired.items():
            linear = z["drive"][parts.position(j)] - (1 - motion.profile(part)) * z["travel"][j]
            behind = self._behind(terms, z, j, motion.model_error(self.substeps))
            law[parts.model_position(j)] = linear + behind
        return law

    def start(self) -> LinearStep:
        parts, (terms, z) = self.parts, self.parts.terms()
        sensed = parts.sensed @ z["x"]
        read = parts.readings(terms, z, sensed)
        start = parts.start(z, read)
        # Limits that lie to one side of zero have already clipped the command at rest.
        resting = parts.actuator.at_rest("", np.zeros(len(parts.inputs)))[0]
        read["applied"] = resting[: self.m, None] * z["one"]
        start |= {name: 0 * z[name] for name in ("issued", "travel")}
        start["arriving"] = np.clip(0, *parts.actuator.limits.T)[:, None] * z["one"]
        start |= {f"captured {i}": sensed[[i] * age] for i, age in enumerate(self.ages)}
        return self._issue(terms, start, read)

    def sample(self) -> LinearStep:
        """Return the update at a sample: read the inputs, then take the exported C's RK4 steps."""
        parts, c, substeps = self.parts, self.parts.c, self.substeps
        terms, z = parts.terms(4 * substeps)
        queues = (np.vstack([y, z[f"captured {i}"]]) for i, y in enumerate(parts.sensed @ z["x"]))
        read = parts.readings(terms, z, np.array([queue[-1] for queue in queues]))
        for recall in c.recalls:
            whole, part = self.recalls[recall.port]
            newer, older = (self._past(z, recall.source, k) for k in (whole, whole + (part > 0)))
            read[recall.port] = newer + part[:, None] * (older - newer)
        read |= {"saturation": terms.zeros(self.m)} if self.is_clipped else {}
        read |= {"rate_limit": terms.zeros(self.m)} if self.paired else {}
        if c.measured:
            read["applied"] = self.actuated(terms, z, at_sample=True)[1][: self.m]

        law, h = z["law"], self.T / substeps
        for k in range(substeps):
            begin, rate = law, 0 * law
            for place, weight in _STAGES:
                share = (k + place) / substeps
                ramps = {n: z[f"last {n}"] + share * (read[n] - z[f"last {n}"]) for n in c.ramped}
                stage = self._with_model(terms, z, begin + place * h * rate, share)
                rate = parts.law_rates(terms, stage, read | ramps)
                law = law + weight * h * rate
            law = parts.projected(terms, law)
        return self._issue(terms, z | {"law": self._with_model(terms, z, law, 1.0)}, read)

    def _issue(self, terms: Terms, z: Signals, read: Signals) -> LinearStep:
        """Return the update that issues the command and stores the readings."""
        self.parts.watch_sigma(terms, z["law"])
        issued = self.parts.issued(z, read)
        if self.is_clipped:
            issued[: self.m] += terms.clipping(
                issued[: self.m], self.parts.actuator.limits[: self.m]
            )
        kept = {f"last {name}": read[name] for name in self.parts.c.ramped}
        kept["issued"] = np.vstack([issued, z["issued"][: -self.width]])
        return update(terms, self.parts.stacked(self._sent_off(terms, {**z, **kept}, 0.0)))

    def _due(self, z: Signals) -> Array:
        """Return the command that arrives next at each channel of the actuator."""
        return z["issued"][self.waits * self.width + self.parts.inputs]

    def _past(self, z: Signals, output: str, ages: np.ndarray) -> Array:
        """Return each entry of an output as it was `ages` samples before the latest."""
        return z["issued"][ages * self.width + indices(self.parts.c.issued, [output])]
