"""The steps of a loop with a continuous controller: "Samples and delays" in docs/theory/tube.md."""

import contextlib
import functools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.hardware import section_of
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.schedule import DelayLines, Schedule, TimedStep, check_size, longest_step
from l1ctl.certify.tube.steps import LinearStep, flow, update
from l1ctl.certify.tube.terms import PLANAR, Terms
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.symbols import parameter
from l1ctl.expr.timing import timing
from l1ctl.lti.network import indices, split

# A step that holds a jump in time is halved this many times around it.
_HALVINGS = 5


def continuous_schedule(parts: Parts, t_end: float, shrink: int) -> Schedule:
    """Return the schedule, with steps `shrink` times shorter than `longest_step`."""
    length = longest_step(parts, [parts.law.system.A], t_end) / shrink
    length, reads = _delayed_reads(parts, length)
    lines = sorted({read for read in reads if read[1]})
    depths = dict(lines)  # the longest delay of each source
    parts.sizes |= {f"past {source}": depth for source, depth in depths.items()}
    parts.sizes |= {"late": len(lines), "slope": len(lines)}  # each line's value and rate
    check_size(parts, t_end / length, sum(depths.values()) + 2 * len(lines))

    c, p, m = parts.c, len(parts.sensed), len(parts.inputs)
    terms, z = parts.terms()
    # loop.py sets the bounds on these errors at each step, from the step that each line reads.
    error_terms, errors = terms.varying(len(lines))

    def delayed(entries: list[tuple[int, int]], now: Array) -> Array:
        rows = [(z["late"] + errors)[lines.index(k)] if k[1] else now[k[0]] for k in entries]
        return np.vstack([terms.zeros(0), *rows])

    given = parts.readings(terms, z, delayed(reads[:p], parts.sensed @ z["x"]))
    now = np.vstack([parts.sensed @ z["x"], parts.issued(z, given)])
    _check_delayed(terms, now[list(depths)])
    drive, applied = parts.actuated(terms, z["drive"], {"sent": delayed(reads[p : p + m], now)})
    given |= split(delayed(reads[p + m :], now), {k.port: len(k.delay) for k in c.recalls})
    given["applied"] = applied[: len(c.K)]
    rates = {name: 0 * rows for name, rows in z.items()} | parts.plant_rates(terms, z, applied)
    law = parts.law_rates(terms, parts.law_sharing_actuator(z), given)
    rates |= {"drive": drive, "law": law, "late": z["slope"]}
    shown = parts.watch_outputs(terms, z, given["r"], applied)
    initial = _initial_step(parts, lines)
    slopes = _command_slopes(parts, terms, now[p:], parts.stacked(rates), initial)
    watched = terms.watch(now[[source for source, _ in lines]])

    # Each step begins by shifting the stored pasts, and by laying each line between two of them.
    pasts = {source: np.vstack([now[source], z[f"past {source}"]]) for source in depths}
    older, newer = (
        np.reshape([pasts[source][depth - k] for source, depth in lines], z["late"].shape)
        for k in (0, 1)
    )
    moved = z | {f"past {source}": past[:-1] for source, past in pasts.items()}

    @functools.cache
    def halved(times: int, ending: int = 0) -> LinearStep:
        """Return a step of length / 2^times. Delays of `ending` steps still read before t = 0."""
        # A line stays flat until its source reaches t = 0, so a jump there is exact.
        moves = np.array([depth != ending for _, depth in lines])[:, None]
        reset = parts.stacked(moved | {"late": older, "slope": moves * (newer - older) / length})
        # The columns past terms.n are the noise and a late sensor's error. They are not stored,
        # since the chord's error term covers them.
        return flow(terms, parts.stacked(rates), length / 2**times, reset[:, : terms.n])

    count = math.ceil(t_end / length)
    switches = _switches(parts, [e for group in terms.uses for e in group], t_end)
    if lines or len(switches) > count / 4:  # delays need equal steps; many jumps cost too much
        switches = switches[:0]
    spans = (s for k in range(count) for s in _bisected(k * length, (k + 1) * length, switches))
    steps = [TimedStep(initial, 0.0, 0.0)]
    steps += (TimedStep(halved(times), begin, end) for begin, end, times in spans)
    for depth in {depth for _, depth in lines if depth < len(steps)}:
        steps[depth] = steps[depth]._replace(step=halved(0, depth))
    delays = DelayLines(error_terms, [depth for _, depth in lines], watched) if lines else None
    return Schedule(steps, [halved(0)], shown, delays, slopes)


def _delayed_reads(parts: Parts, length: float) -> tuple[float, list[tuple[int, int]]]:
    """Return the step's length, and (source, delay in steps) for each sensor, input and recall."""
    c, p = parts.c, len(parts.sensed)
    # The sources are numbered with the sensors first, and then the controller's outputs.
    recalled = indices(c.issued, [recall.source for recall in c.recalls])
    sources = [*range(p), *(p + int(k) for k in (*parts.inputs, *recalled))]
    delays = parts.diagram.sensor_delays, parts.actuator.delay, *(k.delay for k in c.recalls)
    seconds = np.hstack(delays)
    length = _dividing(length, seconds[seconds > 0])
    return length, list(zip(sources, np.rint(seconds / length).astype(int).tolist(), strict=True))


def _initial_step(parts: Parts, lines: list[tuple[int, int]]) -> LinearStep:
    """Return the update from a case to z at t = 0. Until then y was constant, and commands zero."""
    terms, case = parts.terms()
    sensed = parts.sensed @ case["x"]
    start = parts.start(case, parts.readings(terms, case, sensed))
    earlier = np.vstack([sensed, terms.zeros(sum(parts.c.issued.values()))])
    start |= {f"past {source}": earlier[[source] * depth] for source, depth in dict(lines).items()}
    start["late"] = earlier[[source for source, _ in lines]]
    return update(terms, parts.stacked(start))


def _command_slopes(
    parts: Parts, terms: Terms, command: Array, rates: Array, initial: LinearStep
) -> dict[int, float]:
    """Watch the slope of each command to a rate limit with no lag, and return the limit on each.

    Raise NotCovered if such a command can jump, at the start or later.
    """
    actuator, n, slopes = parts.diagram.actuator, terms.n, dict[int, float]()
    late = indices(parts.sizes, ["late"])
    may_differ = [1 + int(k) for k in np.flatnonzero(parts.ranges.box.any(axis=0))]
    for j in actuator.slewing:
        row = command[j, :n]
        first = row @ initial.Phi[:, [0, *may_differ]], row @ initial.ellipsoids @ row
        if command[j, n:].any() or row[late].any() or any(map(np.any, first)):
            key = f"{section_of(parts.design.spec, 'rate_limit')}.actuator_lag"
            raise NotCovered(
                key,
                "the continuous command can jump, and a rate limit with no lag cannot follow that: "
                f"give controller.sample_time, or state the lag in {key}",
            )
        (place,) = terms.watch((row @ rates)[None])
        slopes[place] = min(actuator.rate_limit[j], slopes.get(place, np.inf))
    return slopes


def _bisected(begin: float, end: float, switches: Array, times: int = 0) -> Iterator[tuple]:
    """Yield (begin, end, times halved) for the parts of a step, halved around each switch."""
    if times < _HALVINGS and switches.searchsorted(begin) < switches.searchsorted(end, "right"):
        yield from _bisected(begin, (begin + end) / 2, switches, times + 1)
        yield from _bisected((begin + end) / 2, end, switches, times + 1)
    else:
        yield begin, end, times


def _check_delayed(terms: Terms, sources: Array) -> None:
    """Raise NotCovered if a delayed signal holds a planar term, which the past cannot store."""
    if any(sources[:, terms.n + k].any() for k, kind in enumerate(terms.kinds) if kind == PLANAR):
        raise NotCovered(
            "controller.sample_time",
            "a tube around a continuous controller cannot delay a command that r reaches "
            "unfiltered: give controller.sample_time",
        )


def _dividing(length: float, delays: Array) -> float:
    """Return the longest step, up to `length`, of which each delay is a whole multiple."""
    if not delays.size:
        return length
    ratios = [Fraction(ratio).limit_denominator(100) for ratio in delays / delays.min()]
    if not np.allclose(np.array(ratios, float) * delays.min(), delays, rtol=1e-12, atol=0):
        raise NotCovered(
            "effects.input_delay",
            "a tube around a continuous controller needs delays that are whole multiples of one "
            "step: round them, or give controller.sample_time",
        )
    common = float(delays.min()) / math.lcm(*(ratio.denominator for ratio in ratios))
    return common / math.ceil(common / length)


def _switches(parts: Parts, expressions: list, t_end: float) -> Array:
    """Return the times at which expressions jump. Missing one only loosens the bounds."""
    values = dict(zip(map(parameter, parts.ranges.parameters), parts.ranges.own[1:], strict=False))
    with contextlib.suppress(ExpressionError):
        return timing(expressions, values, t_end).switches
    return np.empty(0)
