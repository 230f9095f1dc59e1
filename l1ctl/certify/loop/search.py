"""Boxes for all of ω's range, by halving it: section 7 of docs/theory/loop-certificate.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.box import Cell, Drives, implication, invariant_box, largest, least_of
from l1ctl.certify.loop.continuous import ContinuousLoop
from l1ctl.certify.loop.linear_model import LoopResponse, Signals
from l1ctl.certify.loop.plant import PlantEquations, SplitPlant, split_plant
from l1ctl.certify.loop.sampled import SampledLoop
from l1ctl.certify.loop.setting import Setting
from l1ctl.certify.loop.signals import Scale
from l1ctl.memo import memoized

TIGHT = 0.02  # how far the bounds may lie above those for a single ω
_REPORTED = ("x", "u_law", "command", "wanted")
_MOST_CELLS = 32
_EFFORT = 1200  # cells times states, past which a cell that holds is not halved


@dataclass(frozen=True)
class Failure:
    """Why there is no box: the loop is unstable at `omega`, has none there, or none around it."""

    kind: Literal["unstable", "point", "between"]
    omega: float
    search: "OmegaSearch"


class OmegaSearch:
    """The boxes of one linearized plant. `theta` is the outer radius of θ̂'s set throughout."""

    def __init__(self, setting: Setting, stated: PlantEquations, fit: Array | None) -> None:
        self.setting, self.stated, self.fit = setting, stated, fit
        self.plant = split_plant(stated, fit)
        self.loop, self._responses = _linear_loop(setting, self.plant)
        middle = sum(setting.omega_range) / 2
        self.ends = (middle, middle) if setting.varying else setting.omega_range
        self._boxes: dict[tuple[object, ...], Signals | None] = {}

    def response(self, omega: float) -> LoopResponse | None:
        if omega not in self._responses:
            with np.errstate(all="ignore"):
                self._responses[omega] = self.loop.response(omega)
        return self._responses[omega]

    def box(
        self,
        low: float,
        high: float,
        theta: float,
        share: float = 1.0,
        proved: bool = True,
        scale: Scale | None = None,
    ) -> Signals | None:
        if (key := (low, high, theta, share, proved, scale)) not in self._boxes:
            first, second = self.response(low), self.response(high)
            drives = Drives(self.setting, self.plant, theta, share, scale)
            cell = Cell(low, high, (first, second)) if first and second else None
            self._boxes[key] = invariant_box(drives, cell, proved) if cell else None
        return self._boxes[key]

    def at_points(self, omegas: tuple[float, ...], theta: float) -> Signals | Failure:
        """Estimate the largest box at these single gains, which is the best that halving gives."""
        boxes = []
        for omega in omegas:
            if (box := self.box(omega, omega, theta, proved=False)) is None:
                return Failure("point" if self.response(omega) else "unstable", omega, self)
            boxes.append(box)
        return largest(boxes)

    def cover(self, theta: float, tolerance: float) -> Signals | Failure:
        """Return bounds for every ω. The worst cell is halved while it has no box, or is loose."""
        least = self.at_points(self.ends, theta)
        cells = {} if isinstance(least, Failure) else {self.ends: self.box(*self.ends, theta)}
        while not isinstance(least, Failure):
            excess = {ends: _excess(box, least) for ends, box in cells.items()}
            low, high = max(excess, key=excess.__getitem__)
            whole, middle = cells[low, high], math.sqrt(low * high)
            spent = len(cells) * self.loop.size > _EFFORT or len(cells) >= _MOST_CELLS // 2
            is_point = not low < middle < high  # halving it would never end
            if whole is not None and (excess[low, high] <= tolerance or spent or is_point):
                return largest([box for box in cells.values() if box])
            for end in (low, high) if whole is None else ():
                if self.box(end, end, theta) is None:
                    return Failure("point", end, self)
            if len(cells) >= _MOST_CELLS or is_point:
                return Failure("between", middle, self)
            if isinstance(there := self.at_points((middle,), theta), Failure):
                return there if whole is None else largest([box for box in cells.values() if box])
            least = largest([least, there])
            del cells[low, high]
            cells |= {
                ends: least_of(self.box(*ends, theta), whole)
                for ends in ((low, middle), (middle, high))
            }
        return least

    def iteration(self, omega: float, theta: float) -> tuple[Callable[[Array], Array], Array]:
        """Return an estimate of the map B(ρ) at a stable ω, and the box to start it from."""
        response = self.response(omega)
        assert response is not None
        drives, cell = Drives(self.setting, self.plant, theta), Cell(omega, omega, (response,) * 2)
        return implication(drives, cell, proved=False), np.zeros(len(response.gains))

    def reached(self, share: float) -> Array | None:
        """Estimate x and ω a, stacked, with θ̂ at zero, the lowest ω and this `residual_share`."""
        box = self.box(self.ends[0], self.ends[0], 0.0, share, proved=False)
        return None if box is None else np.concatenate([box["x"], self.ends[0] * box["applied"]])


@memoized
def _linear_loop(
    setting: Setting, plant: SplitPlant
) -> tuple[SampledLoop | ContinuousLoop, dict[float, LoopResponse | None]]:
    """Return the model and a store for its responses, which all plants with these slopes share."""
    model = SampledLoop if setting.diagram.sample_time else ContinuousLoop
    return model(setting, plant), {}


@memoized
def search(setting: Setting, stated: PlantEquations) -> OmegaSearch:
    """Return the search with the plant's best slopes: its tangents, none, or a fit to its box.

    Any slopes are sound, as the residual makes up the difference.
    """
    tried = [OmegaSearch(setting, stated, None)]
    # Slopes are not the trouble where a stable loop has no box even without the residual.
    is_stable = tried[0].response(tried[0].ends[0]) is not None
    if not tried[0].plant.is_curved or (is_stable and tried[0].reached(0.0) is None):
        return tried[0]
    if tried[0].reached(1.0) is None:
        tried.append(OmegaSearch(setting, stated, np.full(len(stated.origin), np.inf)))
    estimates = (candidate.reached(share) for share in (1.0, 0.0) for candidate in tried)
    if (box := next((box for box in estimates if box is not None), None)) is not None:
        tried.insert(0, OmegaSearch(setting, stated, 2 ** (np.ceil(4 * np.log2(box + 1e-60)) / 4)))

    def merit(candidate: OmegaSearch) -> tuple[float, bool]:
        box = candidate.reached(1.0)
        size = math.inf if box is None else float(box[: len(stated.A)].max())
        return size, candidate.response(candidate.ends[0]) is None

    return min(tried, key=merit)


def _excess(box: Signals | None, least: Signals) -> float:
    """Return the fraction by which the box's reported bounds exceed those of `least`."""
    if box is None:
        return math.inf
    return max(float((box[k] / (least[k] + 1e-50)).max(initial=1.0)) for k in _REPORTED) - 1
