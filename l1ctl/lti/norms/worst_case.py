"""The worst value of a measure over a range of gains, proved and not sampled.

On an interval of ω the response is a polynomial in ω (convex_hull.py) plus a remainder, and the
interval is halved until that is small. See "The worst case over ω" in docs/theory/norms.md.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms.convex_hull import Mask, Tally, bound_curves
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.interpolation import COARSE_RTOL, expansion, loop_gains, open_loop
from l1ctl.lti.norms.measures import L1, Bounds, Groups, Measure, checked_groups, widened
from l1ctl.lti.norms.response import TaylorModel, taylor_model
from l1ctl.lti.norms.triangular import Indices, triangular
from l1ctl.lti.schur import eigenvalues
from l1ctl.lti.stability import spectral_radius
from l1ctl.lti.system import LinearSystem

_MOST_DEGREE = 14
_MOST_GAIN = 0.7  # the largest spectral radius of r|C| that an interval may have
_MOST_WORK = 2**26  # counted in states at cells' centres; past it no interval is halved
_LEAST_WORK = 2**17  # the least that one Taylor model counts as
_MOST_SETUP = 2**20  # so that the largest systems can still be halved a few times


@np.errstate(all="ignore")
def worst_case(
    family: GainFamily,
    measure: Measure,
    groups: Groups,
    omega_range: tuple[float, float],
    rtol: float,
    blocks: Groups | None = None,
) -> Bounds[Array]:
    """Return bounds, as outputs × groups, on the largest value of `measure` for ω in the range.

    Each entry is refined to rtol if rounding and work allow. With `blocks`, lists of outputs, only
    each block's largest entry in each group is; the others are true bounds, but may be wide.
    """
    low, high = omega_range
    if not -math.inf < low <= high < math.inf:
        raise DesignError(f"the range of ω must be finite and in rising order, not [{low}, {high}]")
    columns = checked_groups(family.at(max(omega_range, key=abs)), groups, rtol)
    if low == high or not (family.E.size and len(family.C) and columns):
        return measure(family.at(low), groups, rtol)

    tally = Tally(measure.direct(family.D, columns), rtol, blocks)
    ends = np.concatenate([eigenvalues(family.at(omega).A) for omega in omega_range])
    search = _Search(family, measure, columns, tally, unstable=bool((ends.real >= 0).any()))
    pending = deque([(low, high, np.ones(tally.lower.shape, dtype=bool))])
    while pending and not search.unstable:
        low, high, wanted = pending.popleft()
        if search.cover(low, high, wanted):
            middle = math.sqrt(low) * math.sqrt(high) if low > 0 else (low + high) / 2
            pending += [(low, middle, wanted), (middle, high, wanted.copy())]
    if search.unstable:
        return Bounds(*np.full((2, *tally.lower.shape), np.inf))
    return widened(tally.lower, tally.upper)


@dataclass
class _Search:
    family: GainFamily
    measure: Measure
    groups: list[Indices]
    tally: Tally
    unstable: bool
    work: int = 0

    def cover(self, low: float, high: float, wanted: Mask) -> bool:
        """Bound the wanted entries over an interval; True if those still wanted need it halved."""
        tally, loops = self.tally, len(self.family.K)
        wanted &= np.isfinite(tally.upper)
        if not wanted.any():
            return False
        centre = (low + high) / 2
        radius = max(high - centre, centre - low)
        rows, groups = _wanted_indices(wanted)
        part, columns = np.ix_(rows, groups), [self.groups[g] for g in groups]

        system, inputs = open_loop(self.family, centre, rows, columns)
        model = self._model([system], inputs, COARSE_RTOL / 4)
        if model is None or not np.isfinite(gains := loop_gains(model, loops)).all():
            return self._give_up(wanted)
        may_halve = self.work < _MOST_WORK
        # A gain below one also proves the family stable on the whole interval.
        if radius * spectral_radius(gains[-loops:]) > _MOST_GAIN:
            return may_halve or self._give_up(wanted)
        local = expansion(model, self.measure, gains, L1.direct(self.family.L, columns))
        tally.lower[part] = np.maximum(tally.lower[part], local.X.lower + tally.direct[part])

        # Entries that cannot exceed their targets within the interval need no interpolation.
        targets = tally.targets()[part]
        first_order = local.X.upper + local.drift(radius) + tally.direct[part]
        done = wanted[part] & (first_order <= targets * (1 + tally.rtol))
        tally.upper[part] = np.maximum(tally.upper[part], np.where(done, first_order, 0))
        wanted[part] &= ~done
        if not wanted.any():
            return False

        allowed = np.where(wanted[part], tally.rtol / 8 * targets + local.rounding, np.inf)
        remainder = np.zeros(wanted.shape)
        for degree in range(1, _MOST_DEGREE + 1):
            remainder[part] = local.remainder(radius, degree)
            if is_small := (remainder[part] <= allowed).all():
                break
        if may_halve and not is_small:
            return True
        # Many systems share the limit on cells, so the first-order bound can still be the better.
        ceiling = np.maximum(tally.upper[part], first_order)
        self._interpolate(centre + radius * bernstein.nodes(degree), wanted, remainder)
        tally.upper[part] = np.fmin(tally.upper[part], ceiling)
        return False

    def _interpolate(self, omegas: Array, wanted: Mask, remainder: Array) -> None:
        rows, groups = _wanted_indices(wanted)
        family = replace(self.family, C=self.family.C[rows], D=self.family.D[rows])
        systems, columns = list(map(family.at, omegas)), [self.groups[g] for g in groups]
        model = self._model(systems, columns, self.tally.rtol / 64)
        if model is None:
            self._give_up(wanted)
            return
        part = np.ix_(rows, groups)
        bound_curves(self.tally, self.measure, model, rows, groups, wanted[part], remainder[part])

    def _model(
        self, systems: Sequence[LinearSystem], groups: Sequence[Indices], rtol: float
    ) -> TaylorModel | None:
        form = triangular(systems, groups)
        self.unstable |= form.unstable
        model = taylor_model(form, rtol)
        if model:
            setup = min(4 * form.T.size, _MOST_SETUP)
            self.work += max(_LEAST_WORK, form.B.size * len(model.widths) + setup)
        return model

    def _give_up(self, wanted: Mask) -> bool:
        self.tally.upper[wanted] = np.inf
        return False


def _wanted_indices(wanted: Mask) -> tuple[Indices, Indices]:
    """Return the rows and the groups that hold a wanted entry."""
    return np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
