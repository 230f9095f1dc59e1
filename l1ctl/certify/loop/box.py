"""A box that the loop never leaves: sections 6 and 7 of docs/theory/loop-certificate.md."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.fixed_point import LARGEST
from l1ctl.certify.loop.linear_model import LoopResponse, Signals
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.setting import Setting
from l1ctl.certify.loop.signals import Scale
from l1ctl.certify.loop.slew import slew_inputs
from l1ctl.lti.network import indices, split

RADII = "radii"  # an entry of a box that is no signal: each ‖x‖ at which a declared d was relied on
_SLACK, _HEAD_START, _TINY = 2e-3, 0.01, 1e-60
_PROVED_STEPS = 24  # iterations with a proved residual, which cost far more and start close
_STEPS, _PATIENCE = 80, 12  # iterations in all, and in a row whose increments do not shrink


@dataclass(frozen=True)
class Cell:
    """The gains ω from `low` to `high`, and the responses at those two."""

    low: float
    high: float
    ends: tuple[LoopResponse, LoopResponse]


@dataclass(frozen=True)
class Drives:
    """The manual's W(ρ): bounds on the loop's inputs, given a box for its signals."""

    setting: Setting
    plant: SplitPlant
    theta: float  # the outer radius of θ̂'s set
    residual_share: float = 1.0  # 0 bounds d at the equilibrium alone, for a diagnosis
    scale: Scale | None = None  # for an envelope (section 9)

    @property
    def share(self) -> float:
        """What multiplies the reference and the start."""
        return self.scale.size if self.scale else 1.0

    def on(self, box: Signals, cell: Cell, proved: bool) -> Array:
        """Return the bounds in the order of `LoopResponse.inputs`, for every ω in the cell."""
        setting, plant = self.setting, self.plant
        spread, m = setting.adaptation.omega, len(box["applied"])
        highest = setting.omega_range[1] if setting.varying else cell.high
        x_g = max(box["x_v_hat"].max(), box["x_u"].max(initial=0.0))
        reached = self.residual_share * np.concatenate([box["x"], highest * box["applied"]])
        slew = slew_inputs(setting, plant, highest, box["wanted"])
        parts = (
            self.share * setting.r_max,
            setting.diagram.sensor_errors + slew.noise,
            spread.outer * box["u_z"] + np.full(m, self.theta * x_g),
            spread.outer * box.get("delta_z", np.zeros(0)),
            plant.sizes(reached, proved, self.scale),
            np.ptp(setting.omega_range) / 2 * setting.varying * box["applied"][plant.taps]
            + slew.mean,
            slew.area,
            cell.ends[0].delay_errors(box["slopes"], self.share),
        )
        return np.concatenate(parts)


def invariant_box(drives: Drives, cell: Cell, proved: bool) -> Signals | None:
    """Return bounds on every signal for all time, or None where no box is found.

    Unless `proved`, they rest on samples of the residual, and are only estimates. The bounds are
    for the loop without σ̂'s projection and the limits, so the caller must still check that
    neither acts: see `sigma_needed` and `limits`.
    """
    first = cell.ends[0]
    pair = _enclosing(implication(drives, cell, False), np.zeros(len(first.gains)), _STEPS)
    # With no curved residual and no scale nothing is sampled, so the estimate is already a proof.
    if pair is not None and proved and (drives.plant.is_curved or drives.scale):
        start = pair[1] * (1 + _HEAD_START)
        pair = _enclosing(implication(drives, cell, True), start, _PROVED_STEPS)
    if pair is None:
        return None
    box, bounds = (split(stacked, first.signals) for stacked in pair)
    return bounds | {RADII: box["x"].max(keepdims=True)}


def least_of(one: Signals | None, other: Signals | None) -> Signals | None:
    """Intersect two boxes that both hold, so that halving a range never loosens a bound."""
    if one is None or other is None:
        return one or other
    return _joined(np.min, [one, other])


def largest(boxes: list[Signals]) -> Signals:
    return _joined(np.max, boxes)


def _joined(extreme: Callable[..., Array], boxes: list[Signals]) -> Signals:
    """Take the extreme of each signal's bounds, and keep the RADII of all the boxes."""
    radii = np.unique(np.concatenate([box[RADII] for box in boxes]))
    signals = (name for name in boxes[0] if name != RADII)
    return {name: extreme([box[name] for box in boxes], 0) for name in signals} | {RADII: radii}


def implication(drives: Drives, cell: Cell, proved: bool) -> Callable[[Array], Array]:
    """Return the map B(ρ), from a box to the bounds that hold while the signals stay in it."""
    (first, second), taps = cell.ends, drives.plant.taps
    gain, tapped = indices(first.inputs, ["gain"]), indices(first.signals, ["taps"])
    # Equation (5): a signal is a weighted mean of those at the cell's ends, plus λ(1 − λ) bend · a.
    bend = (cell.high - cell.low) ** 2 * np.minimum(
        first.gains[:, gain] @ second.gains[np.ix_(tapped, gain)],
        second.gains[:, gain] @ first.gains[np.ix_(tapped, gain)],
    )

    def image(stacked: Array) -> Array:
        box = split(stacked, first.signals)
        inputs = drives.on(box, cell, proved)
        one = first.peaks(inputs, drives.share)
        if first is second:
            return one
        other, bow = second.peaks(inputs, drives.share), bend @ box["applied"][taps]
        # This is the maximum over λ of that parabola.
        excess = np.maximum(bow - np.abs(one - other), 0.0)
        return np.maximum(one, other) + excess**2 / (4 * bow + _TINY)

    return image


@np.errstate(all="ignore")
def _enclosing(
    image: Callable[[Array], Array], box: Array, steps: int
) -> tuple[Array, Array] | None:
    """Return a box and its image, which falls strictly inside it, or None where none is found.

    The iterates rise to the least such box. Every fourth step tries their extrapolated limit.
    """
    rise, stalled = np.full_like(box, np.inf), 0
    for step in range(steps):
        implied = image(box)
        if np.all(implied < box):
            return box, implied
        if not np.all(implied < LARGEST):
            return None
        risen = np.maximum(box, implied * (1 + _SLACK) + _TINY)
        last, rise = rise, risen - box
        ratio = np.sum(rise / risen) / np.sum(last / risen)
        stalled = stalled + 1 if ratio >= 1 else 0
        if stalled > _PATIENCE:
            return None
        if step % 4 == 3 and 0.3 < ratio < 0.995:
            guess = (risen + 1.05 * rise * ratio / (1 - ratio)) * (1 + _SLACK)
            if np.all((implied := image(guess)) < guess):
                return guess, implied
        box = risen
    return None


@dataclass(frozen=True)
class Limit:
    """One limit of the true actuator, or of the law's model of it, beside the box's bound."""

    name: str  # saturation or rate_limit
    input: int
    is_model: bool
    room: float  # from the equilibrium; a saturation has one for each side
    bound: float

    @property
    def use(self) -> float:
        """The share of the room that the bound takes."""
        return float(self.bound / max(self.room, 1e-200))


def limits(setting: Setting, box: Signals) -> Iterator[Limit]:
    """Yield every finite limit. The loop is linear only while no bound passes its room."""
    pairs = (setting.diagram.actuator, "wanted"), (setting.controller.actuator, "model_wanted")
    for actuator, rates in pairs:
        if actuator is None:
            continue
        kinds = (
            ("saturation", -actuator.limits[:, 0], box["below"]),
            ("saturation", actuator.limits[:, 1], box["above"]),
            ("rate_limit", actuator.rate_limit, box[rates]),
        )
        for name, room, bound in kinds:
            for j in np.flatnonzero(np.isfinite(room)).tolist():
                yield Limit(name, j, rates != "wanted", room[j], bound[j])


def limit_use(setting: Setting, box: Signals) -> float:
    """Return the largest share of any limit that the bounds take."""
    return max((one.use for one in limits(setting, box)), default=0.0)


def sigma_needed(box: Signals) -> float:
    """Return the least sigma_max that holds the box's bound on σ̂."""
    return float(box["sigma_hat"].max()) if "sigma_hat" in box else 0.0
