"""The worst value of a measure over a range of gains, proved and not sampled.

On each interval of ω the response is a polynomial in ω, up to a remainder that `expansion` bounds.
A measure is convex, so on that polynomial it is at most its largest value at a control point.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti import bernstein
from l1ctl.lti.expansion import COARSE_RTOL, expansion, loop_gains, opened
from l1ctl.lti.family import GainFamily
from l1ctl.lti.measures import L1, Bounds, Groups, Measure, checked, settled
from l1ctl.lti.response import Response, response
from l1ctl.lti.system import LinearSystem
from l1ctl.lti.triangular import EPS, Indices, triangular

_MOST_DEGREE = 14
_MOST_GAIN = 0.7  # of the loop through the change in ω, within one interval
_MOST_INTERVALS = 200
_MOST_SPLITS = 40  # of one polynomial
_LEBESGUE = 3.0  # how much interpolation at these nodes can magnify errors, up to degree 20


@np.errstate(all="ignore")
def worst_case(
    family: GainFamily,
    measure: Measure,
    groups: Groups,
    omega_range: tuple[float, float],
    rtol: float,
    blocks: Groups | None = None,
) -> Bounds[Array]:
    """Bounds, as outputs × groups, on the largest value of `measure` for ω in the range.

    Each entry is refined to rtol if rounding and work allow. With `blocks`, lists of outputs, only
    each block's largest entry in each group is; the others are true bounds, but may be wide.
    """
    low, high = omega_range
    if not -math.inf < low <= high < math.inf:
        raise DesignError(f"the range of ω must be finite and rising, not [{low}, {high}]")
    columns = checked(family.at(low), groups, rtol)
    if low == high or not (family.E.size and len(family.C) and columns):
        return measure(family.at(low), groups, rtol)

    search = _Search(family, measure, columns, rtol, blocks)
    pending = deque([(low, high, np.ones(search.lower.shape, dtype=bool))])
    budget = _MOST_INTERVALS
    while pending and not search.unstable:
        low, high, wanted = pending.popleft()
        budget -= 1
        wanted = search.cover(low, high, wanted, may_split=budget >= len(pending) + 2)
        if wanted.any():
            middle = math.sqrt(low) * math.sqrt(high) if low > 0 else (low + high) / 2
            pending += [(low, middle, wanted), (middle, high, wanted)]
    if search.unstable:
        return Bounds(*np.full((2, *search.lower.shape), np.inf))
    return settled(search.lower, search.upper)


class _Search:
    """The largest values attained so far, and the bounds over the intervals that are done."""

    def __init__(
        self,
        family: GainFamily,
        measure: Measure,
        groups: list[Indices],
        rtol: float,
        blocks: Groups | None,
    ) -> None:
        self.family, self.measure, self.groups, self.rtol = family, measure, groups, rtol
        self.blocks = None if blocks is None else [list(block) for block in blocks if len(block)]
        self.direct = measure.direct(family.D, groups)
        self.lower, self.upper = self.direct.copy(), self.direct.copy()
        self.unstable = False

    def targets(self) -> Array:
        """For each entry, the attained value that its upper bound has to come near."""
        if self.blocks is None:
            return self.lower
        targets = np.full(self.lower.shape, np.inf)
        for block in self.blocks:
            targets[block] = np.minimum(targets[block], self.lower[block].max(axis=0))
        return targets

    def sample(
        self, systems: Sequence[LinearSystem], groups: Sequence[Indices], rtol: float
    ) -> Response | None:
        form = triangular(systems, groups)
        self.unstable |= bool((form.poles.real >= 0).any())
        return response(form, rtol)

    def cover(self, low: float, high: float, wanted: Array, may_split: bool) -> Array:
        """Bound the wanted entries over an interval. Returns those that need it split."""
        centre = (low + high) / 2
        radius = max(high - centre, centre - low)
        rows, groups = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
        part, columns = np.ix_(rows, groups), [self.groups[g] for g in groups]

        system, inputs = opened(self.family, centre, rows, columns)
        sampled = self.sample([system], inputs, COARSE_RTOL / 4)
        if sampled is None:
            return self.give_up(wanted)
        loops = len(self.family.K)
        gains = loop_gains(sampled, loops)
        if not np.isfinite(gains).all():
            return self.give_up(wanted)
        # A gain below one also proves the family stable on the whole interval.
        if radius * np.abs(np.linalg.eigvals(gains[-loops:])).max() > _MOST_GAIN:
            return wanted if may_split else self.give_up(wanted)
        local = expansion(sampled, self.measure, gains, L1.direct(self.family.L, columns))
        self.lower[part] = np.maximum(self.lower[part], local.X.lower + self.direct[part])

        targets = self.targets()[part]
        crude = local.X.upper + local.drift(radius) + self.direct[part]
        open_ = wanted[part] & ~(crude <= targets * (1 + self.rtol))
        self.record(part, np.where(wanted[part] & ~open_, crude, 0))
        wanted = np.zeros_like(wanted)
        if not open_.any():
            return wanted

        allowed = np.where(open_, self.rtol / 8 * targets + local.rounding, np.inf)
        for degree in range(1, _MOST_DEGREE + 1):
            remainder = local.remainder(radius, degree)
            if (remainder <= allowed).all():
                break
        else:
            if may_split:
                wanted[part] = open_
                return wanted
        wanted[part] = open_
        misses = np.zeros(wanted.shape)
        misses[part] = remainder
        self.interpolate(centre + radius * bernstein.nodes(degree), wanted, misses)
        return np.zeros_like(wanted)

    def record(self, part: tuple[Indices | int, ...], upper: Array) -> None:
        self.upper[part] = np.maximum(self.upper[part], upper)

    def give_up(self, wanted: Array) -> Array:
        self.upper[wanted] = np.inf
        return np.zeros_like(wanted)

    def interpolate(self, omegas: Array, wanted: Array, remainder: Array) -> None:
        rows, groups = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
        C, D = self.family.C[rows], self.family.D[rows]
        systems = [LinearSystem(s.A, s.B, C, D) for s in map(self.family.at, omegas)]
        sampled = self.sample(systems, [self.groups[g] for g in groups], self.rtol / 64)
        if sampled is None:
            self.give_up(wanted)
            return
        error, tail = (
            _LEBESGUE * self.measure.of_sizes(sizes).max(axis=0)
            for sizes in (sampled.error, sampled.tail)
        )
        conversion = bernstein.from_values(len(omegas) - 1)
        for g, group in enumerate(groups):
            chosen = np.flatnonzero(wanted[rows, group])
            chosen = chosen[np.argsort(-self.lower[rows[chosen], group])]
            for chunk, values in sampled.polynomials(g, chosen):
                points = (conversion @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)
                slack = error[chunk, g] + remainder[rows[chunk], group]
                self.maximize(points, sampled, g, rows[chunk], group, slack, tail[chunk, g])

    def maximize(
        self,
        points: Array,
        sampled: Response,
        g: int,
        rows: Indices,
        group: int,
        slack: Array,
        tail: Array,
    ) -> None:
        terms, count = points.shape[:2]
        halves = bernstein.subdivision(count - 1, 1)
        pending = deque([(points, np.arange(len(rows)))])
        splits = _MOST_SPLITS
        while pending:
            points, live = pending.popleft()
            part = (rows[live], group)
            direct = self.direct[part]
            atol = np.maximum(slack[live], self.rtol / 8 * self.targets()[part])
            curves = points.reshape(terms, -1, *points.shape[3:])
            found = self.measure.of_curves(
                curves, sampled.mixes[g], sampled.widths, self.rtol / 16, np.tile(atol, count)
            )
            lower, upper = np.reshape(found, (2, count, -1))
            attained = np.maximum(lower[0], lower[-1]) - slack[live] + direct
            self.lower[part] = np.fmax(self.lower[part], attained)
            inside = upper.max(axis=0) * (1 + 2**count * 4 * EPS)
            bound = self.measure.join(inside, tail[live]) + slack[live] + direct
            targets = self.targets()[part]
            split = (bound > targets * (1 + self.rtol)) & (splits > 0)
            split &= inside + direct > targets * (1 + self.rtol / 4) + 3 * slack[live]
            self.record(part, np.where(split, 0, bound))
            if split.any():
                splits -= 1
                kept = points[:, :, split]
                for half in halves.swapaxes(0, 1):
                    child = half @ kept.reshape(terms, count, -1)
                    pending.append((child.reshape(kept.shape), live[split]))
