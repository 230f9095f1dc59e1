"""What a sweep runs. A row's settings follow from its index alone, wherever it runs."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.sim.kernel import LANES
from l1ctl.sim.metrics import METRICS
from l1ctl.spec.load import dump_spec, parse_spec, with_overrides
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import depends_on_range, is_of_plant, ranged_uses, with_design_fixed, written
from l1ctl.spec.true_loop import OMEGA, START
from l1ctl.study.sweep.values import MAX_RUNS

GAMMA = "controller.gamma"
_SCENARIO = ("reference", "simulation.t_end", "simulation.output_dt")

parsed_spec = functools.lru_cache(maxsize=4)(parse_spec)


@dataclass(frozen=True)
class Study:
    """A grid over `axes`, first axis slowest, with `samples` random draws at each point."""

    text: str  # the spec, in a form that travels to other machines
    axes: tuple[tuple[str, tuple[float, ...]], ...]
    samples: int
    seed: int
    drawn: tuple[tuple[str, float, float], ...]  # key, lowest, highest
    pinned: tuple[tuple[str, float], ...]  # defaults that must not follow the draws
    delay_margin: bool
    warnings: tuple[str, ...] = ()  # on ranges that cannot be drawn

    @property
    def spec(self) -> Spec:
        return parsed_spec(self.text)

    @property
    def runs(self) -> int:
        return math.prod(len(values) for _, values in self.axes) * max(1, self.samples)

    @property
    def keys(self) -> list[str]:
        """The spec keys that a row sets."""
        return [*dict(self.axes), *(key for key, _, _ in self.drawn), *dict(self.pinned)]

    @property
    def columns(self) -> list[str]:
        keys = (key for key in self.keys if key != GAMMA)
        figures = [*METRICS, *(["delay_margin"] if self.delay_margin else [])]
        return [
            "gamma",
            *keys,
            "status",
            *figures,
            "certified",
            "dt",
            "integration_error",
            "row",
            "message",
            "behaviour",
        ]

    @property
    def redesigns(self) -> bool:
        """Whether each row may need a design of its own."""
        return not self.samples and self.keys != [GAMMA]

    @property
    def blocks(self) -> list[range]:
        """The rows that run together. Only the study sets them, so --jobs changes no result."""
        size = (2 if self.runs < 32 * LANES or self.redesigns else 4) * LANES
        if self.runs < 4 * LANES or self.delay_margin:
            size = 1
        elif self.redesigns and self.runs < 32 * LANES:
            size = LANES // 2  # such rows are slow, and a core would wait long for the last block
        return [range(k, min(k + size, self.runs)) for k in range(0, self.runs, size)]

    def settings(self, index: int) -> dict[str, float]:
        """The overrides that make row `index`, from zero. Each grid point gets the same draws."""
        point, sample = divmod(index, max(1, self.samples))
        settings = dict.fromkeys(dict(self.axes), 0.0)
        for key, values in reversed(self.axes):
            point, place = divmod(point, len(values))
            settings[key] = values[place]
        if self.drawn:
            shares = np.random.default_rng([self.seed, sample]).random(len(self.drawn)).tolist()
            for (key, low, high), share in zip(self.drawn, shares, strict=True):
                settings[key] = low + (high - low) * share
        return settings | dict(self.pinned)


def plan_study(
    spec: Spec,
    axes: Mapping[str, Sequence[float]],
    samples: int = 0,
    seed: int = 0,
    delay_margin: bool = False,
) -> Study:
    """The study of `spec` over these axes and draws, checked before any of it runs."""
    if not axes and not samples:
        raise SpecError(
            "there is nothing to sweep. Give --gamma LIST, --vary KEY=LIST or --samples N."
        )
    if samples < 0 or seed < 0 or not all(len(values) for values in axes.values()):
        raise SpecError(
            "a sweep needs at least one value for each key, and no negative samples or seed."
        )
    drawn: list[tuple[str, float, float]] = []
    pinned: dict[str, float] = {}
    undrawn = _undrawn(spec, set(axes)) if samples else {}
    if samples:
        spec, drawn, pinned = _monte_carlo(spec, set(axes), undrawn)
    study = Study(
        dump_spec(spec),
        tuple((key, tuple(map(float, values))) for key, values in axes.items()),
        samples,
        seed,
        tuple(drawn),
        tuple(pinned.items()),
        delay_margin,
        tuple(undrawn.values()),
    )
    if study.runs > MAX_RUNS:
        raise SpecError(
            f"the sweep has {study.runs:,} runs, and the limit is {MAX_RUNS:,}. Split it."
        )
    for key, values in study.axes:
        for value in (min(values), max(values)):
            with_overrides(spec, study.settings(0) | {key: value})
    # Other keys can repair a design, or break it; their rows then say so.
    if set(axes) == {GAMMA}:
        design(study.spec)
    return study


def _undrawn(spec: Spec, varied: set[str]) -> dict[str, str]:
    """The parameters whose draws could not change the true loop alone, each with a warning."""
    uses, warnings = [use for use in ranged_uses(spec) if use.key not in varied], {}
    for name, (low, high) in spec.uncertainty.parameter_ranges.items():
        if f"parameters.{name}" in varied or low == high == spec.parameters[name]:
            continue
        own = [use for use in uses if use.name == name]
        roles = {"run" if is_of_plant(use) else use.role: use for use in reversed(own)}
        limits = any(use.key == "hardware.saturation" and use.role == "hardware" for use in own)
        if use := roles.get("model"):
            why = f"the controller is designed from {use.key}, and would follow it: use --vary"
        elif limits and spec.plant.u_e.any():  # under effects, limits leave out the trim
            why = "the controller would follow it: state the true limits in effects.saturation"
        elif roles.keys().isdisjoint(("run", "hardware")):
            why = "the true loop does not depend on it: to change it anyway, use --vary"
        else:
            continue
        warnings[name] = f"{name} is not drawn and stays at {spec.parameters[name]:g}, since {why}"
    return warnings


def _monte_carlo(
    spec: Spec, varied: set[str], undrawn: Mapping[str, str]
) -> tuple[Spec, list[tuple[str, float, float]], dict[str, float]]:
    """The spec, the ranges to draw, and the defaults to pin so that draws share a controller."""
    ode, uncertainty, centre = spec.plant.ode, spec.uncertainty, spec.plant.x_e
    # One number in place of a gain that changes with time or input would drop the failure, and
    # one in place of a gain or a start that has a parameter would drop that parameter's draws.
    as_stated = spec.varying_omega or any(key.startswith(f"{OMEGA}.") for key in varied)
    as_stated = as_stated or depends_on_range(spec, written(spec, OMEGA))
    ranges = {} if as_stated else {OMEGA: uncertainty.omega_range}
    start = (centre + spec.x0).tolist()  # as a list, however it was written
    for i, entry in enumerate(np.array(written(spec, "plant.x0"), object).flat):
        start[i] = entry if depends_on_range(spec, entry) else start[i]
    if uncertainty.rho_0:
        ranges |= {
            f"{START}{i + 1}": (x - uncertainty.rho_0, x + uncertainty.rho_0)
            for i, x in enumerate(centre.tolist())
            if not isinstance(start[i], str)
        }
    names = [
        name
        for name in uncertainty.parameter_ranges
        if name not in undrawn and f"parameters.{name}" not in varied
    ]
    ranges |= {f"parameters.{name}": uncertainty.parameter_ranges[name] for name in names}
    if not ranges and undrawn:
        raise SpecError(f"there is nothing to draw: {'; '.join(undrawn.values())}.")
    if not ranges and not uncertainty.parameter_ranges:
        raise SpecError(
            "there is nothing to draw, as an uncertainty.omega that varies with time or input is "
            "kept as it is. Write it with a parameter that has a range in "
            "uncertainty.parameter_ranges, or give uncertainty.rho_0."
        )
    pinned = {"uncertainty.rho_0": uncertainty.rho_0} if "uncertainty.rho_0" in spec.chosen else {}
    if ode:
        pinned |= {
            f"plant.nominal.{name}": ode.nominal[name] for name in uncertainty.parameter_ranges
        }
    # The default run follows the plant and f, and rows compare only if they share one.
    defaults = design(spec).chosen
    shared = {key: defaults[key] for key in _SCENARIO if key in defaults}
    if "simulation.t_end" in varied:
        shared = {key: shared[key] for key in shared if not key.startswith("simulation.")}
    if uncertainty.rho_0 or "plant.x0" in spec.chosen:
        shared["plant.x0"] = start
    spec = with_design_fixed(with_overrides(spec, shared), names, model_too=True)
    drawn = [(key, *ends) for key, ends in ranges.items() if key not in varied]
    return spec, drawn, {key: value for key, value in pinned.items() if key not in varied}
