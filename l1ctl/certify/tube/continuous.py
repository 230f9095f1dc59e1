"""The steps of a loop whose controller runs in continuous time."""

import contextlib
import functools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.schedule import (
    Lines,
    Schedule,
    Timed,
    check_size,
    longest_step,
    shown_signals,
)
from l1ctl.certify.tube.steps import Step, flow, update
from l1ctl.certify.tube.terms import PLANAR, Terms
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.symbols import parameter
from l1ctl.expr.timing import timing
from l1ctl.lti.network import indices, split

# A step that holds a jump in time is halved this many times around it.
_HALVINGS = 5


def continuous_schedule(parts: Parts, t_end: float, shrink: int) -> Schedule:
    """Its steps are `shrink` times shorter than the loop's modes suggest."""
    c, p, m = parts.c, len(parts.sensed), len(parts.c.K)
    length = longest_step(parts, [parts.law.system.A], t_end) / shrink
    # The delay of each entry that is read late. Its source is a sensor, or the controller's output.
    recalled = indices(c.issued, [recall.source for recall in c.recalls])
    sources = [*range(p + m), *(p + k for k in recalled)]
    late_by = parts.diagram.sensor_delays, parts.actuator.delay, *(k.delay for k in c.recalls)
    seconds = np.hstack(late_by)
    length = _dividing(length, seconds[seconds > 0])
    reads = list(zip(sources, np.rint(seconds / length).astype(int).tolist(), strict=True))
    lines = sorted({read for read in reads if read[1]})
    depths = dict(lines)
    parts.sizes |= {f"past {source}": depth for source, depth in depths.items()}
    parts.sizes |= {"late": len(lines), "slope": len(lines)}
    check_size(parts, t_end / length, sum(depths.values()) + 2 * len(lines))

    terms, z = parts.terms()
    slack, late = terms.varying(len(lines))

    def seen(entries: list[tuple[int, int]], now: Array) -> Array:
        rows = [(z["late"] + late)[lines.index(k)] if k[1] else now[k[0]] for k in entries]
        return np.vstack([terms.zeros(0), *rows])

    given = parts.readings(terms, z, seen(reads[:p], parts.sensed @ z["x"]))
    now = np.vstack([parts.sensed @ z["x"], parts.issued(z, given)])
    _check_delayed(terms, now[list(depths)])
    drive, applied = parts.actuated(terms, z["drive"], {"sent": seen(reads[p : p + m], now)})
    given |= split(seen(reads[p + m :], now), {k.port: len(k.delay) for k in c.recalls})
    given["applied"] = applied
    rates = {name: 0 * rows for name, rows in z.items()} | parts.plant_rates(terms, z, applied)
    rates |= {
        "drive": drive,
        "law": parts.law_rates(terms, parts.mirrored(z), given),
        "late": z["slope"],
    }
    shown = shown_signals(parts, terms, z["x"], parts.u(z), applied)
    watched = terms.watch(now[[source for source, _ in lines]])

    pasts = {source: np.vstack([now[source], z[f"past {source}"]]) for source in depths}
    older, newer = (
        np.reshape([pasts[source][depth - k] for source, depth in lines], z["late"].shape)
        for k in (0, 1)
    )
    moved = z | {f"past {source}": past[:-1] for source, past in pasts.items()}

    @functools.cache
    def halved(times: int, ending: int = 0) -> Step:
        """The delays of `ending` steps read the last step before t = 0, where nothing moves."""
        moves = np.array([depth != ending for _, depth in lines])[:, None]
        reset = parts.stacked(moved | {"late": older, "slope": moves * (newer - older) / length})
        return flow(terms, parts.stacked(rates), length / 2**times, reset[:, : terms.n])

    first, case = parts.terms()
    sensed = parts.sensed @ case["x"]
    start = parts.start(case, parts.readings(first, case, sensed))
    earlier = np.vstack([sensed, first.zeros(len(now) - p)])
    start |= {f"past {source}": earlier[[source] * depth] for source, depth in depths.items()}
    start["late"] = earlier[[source for source, _ in lines]]
    steps = [Timed(update(first, parts.stacked(start)), 0.0, 0.0)]

    count = math.ceil(t_end / length)
    switches = _switches(parts, [e for group in terms.uses for e in group], t_end)
    switches = switches[: 0 if lines or len(switches) > count / 4 else None]

    def cut(begin: float, end: float, times: int) -> Iterator[Timed]:
        if times < _HALVINGS and switches.searchsorted(begin) < switches.searchsorted(end, "right"):
            yield from cut(begin, (begin + end) / 2, times + 1)
            yield from cut((begin + end) / 2, end, times + 1)
        else:
            yield Timed(halved(times), begin, end)

    steps += (piece for k in range(count) for piece in cut(k * length, (k + 1) * length, 0))
    for depth in {depth for _, depth in lines if depth < len(steps)}:
        steps[depth] = steps[depth]._replace(step=halved(0, depth))
    delays = Lines(slack, [depth for _, depth in lines], watched) if lines else None
    return Schedule(steps, [halved(0)], shown, delays)


def _check_delayed(terms: Terms, sources: Array) -> None:
    """The past keeps only the part of a signal that is made of states. The rest must be bounded."""
    if any(sources[:, terms.n + k].any() for k, kind in enumerate(terms.kinds) if kind == PLANAR):
        raise NotCovered(
            "controller.sample_time",
            "a tube around a continuous controller cannot delay a command that r reaches "
            "unfiltered: give controller.sample_time",
        )


def _dividing(length: float, delays: Array) -> float:
    """The longest step, up to `length`, of which each delay is a whole number."""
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
    """Where short steps pay. The bounds hold whether or not a switch is found."""
    values = dict(zip(map(parameter, parts.ranges.parameters), parts.ranges.own[1:], strict=False))
    with contextlib.suppress(ExpressionError):
        return timing(expressions, values, t_end).switches
    return np.empty(0)
