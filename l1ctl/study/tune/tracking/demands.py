"""What a tuned design must keep to, and by how much one falls short."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from l1ctl.errors import SpecError
from l1ctl.spec.model import Spec


class Kind(NamedTuple):
    label: str
    is_least: bool  # whether the demand is a floor, and not a ceiling
    lowest: float  # of the values that make sense as a demand
    highest: float = math.inf


RANGED = "ranged_"  # starts the name of a margin that also covers `parameter_ranges`
KINDS = {
    "gain_margin": Kind("gain margin, up and down", True, 1),
    "phase_margin": Kind("phase margin, degrees", True, 0, 180),
    "delay_margin": Kind("delay margin, s", True, 0),
    "ranged_gain_margin": Kind("gain margin over parameter_ranges", True, 1),
    "ranged_phase_margin": Kind("phase margin over parameter_ranges", True, 0, 180),
    "ranged_delay_margin": Kind("delay margin over parameter_ranges", True, 0),
    "parameter_share": Kind("share of parameter_ranges held", True, 0),
    "tail": Kind("error at the end, over its peak", False, 0),
    "noise_gain": Kind("peak gain from noise to u", False, 0),
    "noise": Kind("noise in u, RMS", False, 0),
    "u": Kind("peak u", False, 0),
    "substeps": Kind("substeps", False, 0),
}


@dataclass(frozen=True)
class Demand:
    limit: float
    is_given: bool  # by the user; a default yields to it, and missing one is no failure

    def shortfall(self, name: str, value: float) -> float:
        """Positive where `value` misses the demand: about the share by which it does."""
        if name.endswith("gain_margin"):
            return math.log2(self.limit / min(value, 1e3))
        if KINDS[name].is_least:
            return 1 - min(value / self.limit, 1e3) if self.limit else -1.0
        return math.log(max(value / self.limit, 1e-3))


def given_demands(spec: Spec, limits: Mapping[str, float | None]) -> dict[str, Demand]:
    """Returns the user's demands, and raises SpecError for one that does not suit this spec."""
    given = {name: limit for name, limit in limits.items() if limit is not None}
    for name, limit in given.items():
        kind = KINDS[name]
        low = kind.lowest <= limit if kind.is_least else kind.lowest < limit
        if not (low and limit < kind.highest):
            span = f"{'at least' if kind.is_least else 'above'} {kind.lowest:g}"
            top = f"below {kind.highest:g}" if kind.highest < math.inf else "finite"
            unit = " (a factor: 2 is 6 dB)" if name == "gain_margin" else ""
            raise SpecError(
                f"the demand on {name.replace('_', ' ')} must be {span} and {top}{unit}, "
                f"not {limit:g}"
            )
    if "noise" in given and not spec.effects.is_noisy:
        raise SpecError(
            "a demand on the noise in u needs noisy sensors; state hardware.noise or "
            "hardware.quantization, or limit the noise gain instead"
        )
    if "substeps" in given and not spec.adaptation.sample_time:
        raise SpecError("only a sampled controller has substeps; give controller.sample_time")
    if spec.uncertainty.parameter_ranges:
        given |= {RANGED + name: limit for name, limit in given.items() if name.endswith("margin")}
    return {name: Demand(limit, True) for name, limit in given.items()}
