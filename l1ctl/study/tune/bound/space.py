"""The designs that `tune` may choose from: the spec's own, with some knobs turned."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.families import inverse_root
from l1ctl.design.build import build_controller
from l1ctl.errors import DesignError
from l1ctl.law.controller import Controller
from l1ctl.law.rates import adaptation_rate
from l1ctl.lti.stability import spectral_radius
from l1ctl.study.margin.filter_loop import filter_loop
from l1ctl.study.tune.keys import rescaled

# The tuned controller's speeds stay within this factor of the spec's.
SPEED_FACTOR = 4.0
D_SPEED = "D speed"  # the knob that divides the delay margin of the filter loop by itself
_ROUNDING_ROOM = 0.995  # the values are written to four digits
_MOST_FREE_ENTRIES = 8  # of K_v; a larger one is only scaled

# Logarithms of factors on the spec's values, but for the entries of K_v. Absent means zero.
Knobs = Mapping[str, float]


class Space:
    """The knobs that the pinned keys leave free, with their ranges."""

    def __init__(self, start: Assessed, pinned: frozenset[str]) -> None:
        """`start` must state every value, so that no default follows a knob."""
        self.start, self.pinned, c = start, pinned, start.controller
        speed, shape, wide = math.log(SPEED_FACTOR), math.log(100), math.log(1e4)
        entries = c.K_v.size if c.K_v.size <= _MOST_FREE_ENTRIES else 0
        ranges = {
            "controller.Q": {"Q": (-2 * wide, wide), "Q along C A": (0.0, shape)},
            "controller.alpha": {"alpha": (-speed, speed)},
            "filter.Z": {"Z": (-speed, speed)} if len(c.Z.A) else {},
            "filter.D": {"D gain": (-speed, speed), D_SPEED: (-speed, speed)},
            "controller.P_y": {"P_y unmatched": (-shape, speed)} if len(c.C_m) > len(c.W) else {},
            "controller.K_v": {"K_v": (-wide, wide)}
            | {f"K_v {k}": (-10.0, 10.0) for k in range(entries)},
        }
        self.ranges = {
            name: span for key in ranges if key not in pinned for name, span in ranges[key].items()
        }
        # The steps in K_v that move A_v by about its slowest mode.
        slowest = np.abs(np.linalg.eigvals(c.A_v)).min()
        self._K_v_step = slowest / np.maximum(np.abs(c.C_m).max(axis=1), 1e-300)
        self._limits = np.maximum(_speeds(c), [0.0, c.alpha, 0.0]) * [SPEED_FACTOR, SPEED_FACTOR, 1]

    def candidate(self, knobs: Knobs, speedup: float = 1.0) -> Assessed | None:
        """The design at `knobs`. `speedup` then speeds its filter up, whatever the limits.

        Only its spec's filter and gains are tuned: the document is still the input's. It is None
        where there is no such controller, or where its predictor is too fast.
        """
        factor = {name: math.exp(knobs.get(name, 0.0)) for name in _FACTORS}
        gain, speed = factor["D gain"], 1.0
        if "filter.D" not in self.pinned:
            # The time scale follows the gain, so that the gain alone costs little delay margin.
            # A designed filter's own loop may have no such margin, or no crossover at all.
            own = self._filter_margin(1.0)
            kept = self._filter_margin(gain) / own if 0 < own < math.inf else 1.0
            speed = min(kept * factor[D_SPEED], SPEED_FACTOR / max(gain, 1.0))
        if not speed:
            return None
        try:
            design = self._built(knobs, factor, gain, speedup * speed)
        except DesignError:
            return None
        return design if np.all(_speeds(design.controller) <= self._limits * (1 + 1e-9)) else None

    def _filter_margin(self, gain: float) -> float:
        """The delay margin of ωD(s) at the highest ω, with its gain scaled."""
        highest = self.start.spec.uncertainty.omega_range[1]
        return filter_loop(self.start.controller.D, gain * highest).delay_margin

    def _built(
        self, knobs: Knobs, factor: Mapping[str, float], gain: float, speed: float
    ) -> Assessed:
        c, filters = self.start.controller, self.start.spec.filter
        assert filters.D is not None
        filters = replace(
            filters,
            D=rescaled(filters.D, speed, gain),
            Z=filters.Z and rescaled(filters.Z, factor["Z"]),
            Z_pole=filters.Z_pole and filters.Z_pole * factor["Z"],
        )
        steps = np.reshape([knobs.get(f"K_v {k}", 0.0) for k in range(c.K_v.size)], c.K_v.shape)
        # Weight on what the predictor's output sees of ṽ.
        seen = (c.C_m @ c.A_m).T @ c.P_y @ (c.C_m @ c.A_m)
        seen *= np.linalg.norm(c.Q, 2) / np.linalg.norm(seen, 2)
        Q = factor["Q"] * (c.Q / factor["Q along C A"] + (1 - 1 / factor["Q along C A"]) * seen)
        gains = replace(
            self.start.spec.gains,
            alpha=c.alpha * factor["alpha"],
            K_v=c.K_v * factor["K_v"] + steps * self._K_v_step,
            Q=(Q + Q.T) / 2,
            epsilon_q=c.epsilon_q if "controller.epsilon_q" in self.pinned else None,
        )
        spec = replace(self.start.spec, filter=filters, gains=gains)
        controller = build_controller(spec)
        if "controller.P_y" in self.pinned:
            return replace(self.start, spec=spec, controller=controller)
        # Nothing else in the controller depends on P_y once Q is stated.
        P_y = self._output_weight(controller, factor["P_y unmatched"])
        spec = replace(spec, gains=replace(gains, P_y=P_y))
        return replace(self.start, spec=spec, controller=replace(controller, P_y=P_y))

    def _output_weight(self, controller: Controller, unmatched: float) -> Array:
        """The spec's P_y, at the spec's rate of adaptation, with its unmatched part scaled."""
        P, M = self.start.controller.P_y, controller.C_m @ controller.B_bar
        matched = P @ M @ np.linalg.solve(M.T @ P @ M, M.T @ P)
        scale = _ROUNDING_ROOM * self._limits[2] / adaptation_rate(controller)
        P = scale * (matched + unmatched * (P - matched))
        return (P + P.T) / 2


_FACTORS = ("Q", "Q along C A", "alpha", "Z", "D gain", D_SPEED, "P_y unmatched", "K_v")


def _speeds(c: Controller) -> Array:
    """Returns three rates: the observer's fastest, that of ỹ–ṽ coupling, and adaptation's."""
    coupling = np.linalg.cholesky(c.P_y).T @ c.C_m @ c.A_m @ inverse_root(c.P_v)
    fastest = spectral_radius(c.A_v)
    return np.array([fastest, np.linalg.norm(coupling, 2), adaptation_rate(c)])
