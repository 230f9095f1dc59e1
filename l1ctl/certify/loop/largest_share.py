"""The largest share with a box within the limits: section 9 of docs/theory/loop-certificate.md.

The ranges of ω and of the parameters are cut into regions, and the one that allows the least share
is halved while that pays. The halves are those of the full proof, whose responses are used again.
All of that goes by estimates. Only the share that comes out is then proved, in every region.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.box import largest, limits, sigma_needed
from l1ctl.certify.loop.certificate import LoopProof
from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.parameters import ranged_parameters
from l1ctl.certify.loop.plant import PlantEquations, split_plant
from l1ctl.certify.loop.search import OmegaSearch, search
from l1ctl.certify.loop.signals import Scale
from l1ctl.design.numbers import rounded_down
from l1ctl.lti.network import indices

LEAST = 1e-4  # a smaller share counts as none
_CLOSE = 1.04  # a region's share is sought to within this factor
_WORTHWHILE = 1.15  # the gain in the share for which a region is halved
_MOST_REGIONS, _MOST_FOR_TIGHTNESS = 32, 8
_MOST_CUTS = {True: 5, False: 3}  # halvings of the parameters, for a linear plant and for another
_CUTS_PER_CHECK = 2  # halvings of the parameters between two checks that a single value holds
_RETREATS = (0.99, 0.95, 0.85, 0.6, 0.3, 0.1, 0.01)  # of the estimated share, until one is proved


@dataclass(frozen=True, eq=False)
class Region:
    """The gains ω from `low` to `high`, and the parameters within `search.stated.spans`."""

    search: OmegaSearch
    low: float
    high: float
    effects: dict[str, float] = field(default_factory=dict)  # of halving each parameter's range
    cuts: int = 0  # how often those have been halved


class Outcome(NamedTuple):
    """A proved share and its box, or else zero and None. `worst` is the region that decides it."""

    share: float
    box: Signals | None
    worst: Region
    is_cut_short: bool = False  # whether more halving might have found a share


class ShareSearch:
    def __init__(self, proof: LoopProof, of_factors: bool) -> None:
        self.proof, self.problem, self.sets = proof, proof.problem, proof.design.adaptation
        self.of_factors = of_factors
        self._has_tangents = False

    def box(self, region: Region, share: float, proved: bool = False) -> Signals | None:
        theta, scale = self.sets.theta.outer, Scale(share, self.of_factors)
        return region.search.box(region.low, region.high, theta, proved=proved, scale=scale)

    def uses(self, box: Signals | None, share: float) -> Array:
        """Return the part of σ̂'s set and of each limit that the box takes, if it serves."""
        if box is None or self.proof.wrong_turns(box, share):
            return np.array([math.inf])
        of_set = sigma_needed(box) / max(self.sets.sigma_max, 1e-200)
        return np.array([of_set, *(limit.use for limit in limits(self.problem.setting, box))])

    def run(self) -> Outcome:
        whole = self._whole()
        shares = {whole: self._share(whole)}
        while True:
            # The newest comes first among equals, so that a hopeless corner is soon found.
            worst = min(reversed(shares), key=shares.__getitem__)
            share = shares[worst]
            is_spent = worst.cuts > _MOST_CUTS[worst.search.plant.is_affine]
            if not share and (is_spent or len(shares) >= _MOST_REGIONS):
                return Outcome(0.0, None, worst, is_cut_short=True)
            if share == 1 or (share and len(shares) >= _MOST_FOR_TIGHTNESS):
                break
            if isinstance(halves := self._halves(worst, share), Region):
                worst = halves
                break
            halved = {half: self._share(half) for half in halves}
            if min(halved.values()) < share:  # The halves took other slopes, and did worse.
                break
            del shares[worst]
            shares |= halved
        return self._proved(sorted(shares, key=shares.__getitem__), share, worst)

    def _whole(self) -> Region:
        """Take the full proof's slopes, unless the tangents are better for small motions."""
        problem = self.problem
        fitted = search(problem.setting, problem.stated)
        stated = replace(problem.stated, has_slopes_of_start=self.of_factors)
        tangent = OmegaSearch(problem.setting, stated, None)
        if tangent.loop is not fitted.loop:
            with_fit, with_tangent = (
                self._share(Region(one, one.ends[0], one.ends[0])) for one in (fitted, tangent)
            )
            is_stable = tangent.response(tangent.ends[0]) is not None
            self._has_tangents = is_stable and with_tangent >= _WORTHWHILE * with_fit
        else:
            self._has_tangents = fitted.reached(1.0) is None
        chosen = tangent if self._has_tangents else fitted
        return Region(chosen, *chosen.ends)

    def _search(self, stated: PlantEquations) -> OmegaSearch:
        setting = self.problem.setting
        return OmegaSearch(setting, stated, None) if self._has_tangents else search(setting, stated)

    def _halves(self, region: Region, share: float) -> list[Region] | Region:
        """Halve ω's range or a parameter's. Where neither pays, return the point that shows it."""
        enough = min(max(_WORTHWHILE * share, LEAST), 1.0)
        ends = (replace(region, low=omega, high=omega) for omega in (region.low, region.high))
        end = next((end for end in ends if not self._fits(end, enough)), None)
        middle = math.sqrt(region.low * region.high)
        if end is None and region.low < middle < region.high:
            return [replace(region, high=middle), replace(region, low=middle)]
        if end is None or not ranged_parameters(region.search.stated):
            return end or region
        stated, effects = region.search.stated, region.effects
        if region.cuts % _CUTS_PER_CHECK == 0:
            point = replace(end, search=self._search(_outermost(stated, self.problem.stated)))
            if not self._fits(point, enough):
                return point
            effects = effects or self._effects(end, self.box(point, enough), enough)
        name = max(effects, key=effects.__getitem__)
        effects = effects | {name: effects[name] / 2}
        return [
            Region(self._search(part), region.low, region.high, effects, region.cuts + 1)
            for part in _halved(stated, name)
        ]

    def _effects(self, end: Region, box: Signals | None, share: float) -> dict[str, float]:
        """Return how far the residual's push on a typical box falls when each range is halved."""
        whole, response = end.search, end.search.response(end.low)
        names = ranged_parameters(whole.stated)
        if response is None or box is None:
            return dict.fromkeys(names, 1.0)
        reached, scale = (
            np.append(box["x"], end.low * box["applied"]),
            Scale(share, self.of_factors),
        )
        rows = response.gains[indices(response.signals, ["x", "applied"])]
        gains = rows[:, indices(response.inputs, ["d"])[whole.plant.constants :]]
        weights = (gains / (np.append(box["x"], box["applied"])[:, None] + 1e-60)).sum(axis=0)

        def push(stated: PlantEquations) -> float:
            plant = split_plant(stated, whole.fit)
            return float(weights @ plant.sizes(reached, False, scale)[plant.constants :])

        halved = {name: np.mean([*map(push, _halved(whole.stated, name))]) for name in names}
        return {name: push(whole.stated) - float(left) for name, left in halved.items()}

    def _fits(self, region: Region, share: float) -> bool:
        return bool(self.uses(self.box(region, share), share).max() <= 1)

    def _share(self, region: Region) -> float:
        """Estimate the largest share. The bounds are nearly linear in it while they are finite."""
        low, high = LEAST, 1.0
        if not self._fits(region, low):
            return 0.0
        if self._fits(region, high):
            return high
        while high > _CLOSE * low:
            near, far = (self.uses(self.box(region, share), share) for share in (low, high))
            trials: tuple[float, ...] = (math.sqrt(max(low, high / 16) * high),)
            if np.isfinite(far).all():
                way = ((1 - near) / np.maximum(far - near, 1e-200))[far > 1].min()
                chord = low + way * (high - low)
                trials = (chord / _CLOSE**0.45, chord * _CLOSE**0.45, math.nan)
            for trial in trials:
                # After the chord's two sides comes a bisection, for bounds that curve.
                trial = math.sqrt(low * high) if math.isnan(trial) else trial
                if low < trial < high and high > _CLOSE * low:
                    low, high = (trial, high) if self._fits(region, trial) else (low, trial)
        return low

    def _proved(self, regions: list[Region], estimate: float, worst: Region) -> Outcome:
        for share in _retreats(estimate):
            boxes = []
            for region in regions:
                box = self.box(region, share, proved=True)
                if box is None or not self.uses(box, share).max() <= 1:
                    worst = region
                    break
                boxes.append(box)
            else:
                return Outcome(share, largest(boxes), worst)
        return Outcome(0.0, None, worst)


def _retreats(estimate: float) -> Iterator[float]:
    shares = (1.0, *_RETREATS) if estimate == 1 else (estimate * part for part in _RETREATS)
    return (rounded_down(share) for share in shares if share >= LEAST)


def _outermost(part: PlantEquations, whole: PlantEquations) -> PlantEquations:
    """Hold each parameter at the one end of its range that the part has, or else in its middle."""
    spans = {}
    for name, span in part.spans.items():
        value = float(np.mean([end for end in span if end in whole.spans[name]] or span))
        spans[name] = value, value
    return replace(part, spans=spans)


def _halved(stated: PlantEquations, name: str) -> list[PlantEquations]:
    low, high = stated.spans[name]
    middle = math.sqrt(low * high) if 0 < 2 * low < high else (low + high) / 2
    halves = (low, middle), (middle, high)
    return [replace(stated, spans={**stated.spans, name: half}) for half in halves]
