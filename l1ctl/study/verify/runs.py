"""Simulated runs of single cases, in search of the worst, and the spec of a run that fails."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.hardware import assumed_noise
from l1ctl.certify.tube.ranges import Ranges
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import parameter, parameter_values
from l1ctl.law.diagram import noise_bounds
from l1ctl.sim.loop import build_loop
from l1ctl.sim.step_control import solve
from l1ctl.sim.tallies import Spans, extremes_of, with_extremes
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Requirement, Spec

_SIGNALS = ("x", "y", "u", "u_applied", "x_extra")
_TALLIES = extremes_of(*_SIGNALS)
_MOST_CORNERS, _BATCH = 32, 16
# The search runs at this tolerance. A run that breaks a requirement is repeated as its spec says.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Sample:
    """One case's run, up to t_end or until it diverged."""

    case: Array
    signals: Mapping[str, Array]
    spans: Spans  # the extremes over every step
    failure: str | None
    error: float  # of the integration, relative to the signals' peaks

    @property
    def diverged(self) -> bool:
        """Whether the run diverged, or reached a point where an expression has no value."""
        return self.failure in ("unstable", "domain")

    def points(self, name: str, k: int) -> tuple[Array, Array]:
        """The times and values of an entry of a signal, with the extremes between its samples."""
        low, high = (values[:, k] for values in self.spans.extremes(name))
        return with_extremes(
            self.signals["t"], self.signals[name][:, k], self.spans.edges, low, high
        )

    @cached_property
    def ends(self) -> dict[str, Array]:
        """The lowest and the highest value of each entry of each signal."""
        ends = {}
        for name in self.signals.keys() - {"t"}:
            values = np.vstack([self.signals[name], *self.spans.extremes(name)])
            ends[name] = np.array([values.min(axis=0), values.max(axis=0)])
        return ends

    @property
    def rates(self) -> Array:
        """The largest rate of each actuator from one output to the next."""
        changes = np.abs(np.diff(self.signals["u_applied"], axis=0))
        return (changes / np.diff(self.signals["t"])[:, None]).max(axis=0, initial=0)

    def excess(self, spec: Spec, required: Requirement) -> float:
        """Returns the relative excess over a requirement, less the integration's error."""
        ends = self.ends[required.signal][:, required.index]
        low, high = ends + offset(spec, required.signal, required.index)
        size = np.abs(ends).max() + 1e-300
        return float(max(required.low - low, high - required.high) / size - 2 * self.error - 1e-12)

    def worst_excess(self, spec: Spec) -> float:
        worst = max((self.excess(spec, required) for required in spec.requirements), default=-1.0)
        return np.inf if self.diverged else worst


def offset(spec: Spec, signal: str, index: int) -> float:
    """Returns the offset to a requirement's units: the equilibrium, unless y is written from it."""
    if signal == "y":
        return float(spec.y_origin[index])
    return float((spec.plant.x_e if signal == "x" else spec.plant.u_e)[index])


def origin(spec: Spec, signal: str, index: int) -> float:
    """The value, in the plant's own units, from which a requirement on this signal is measured."""
    if (ode := spec.plant.ode) is None or signal != "y":
        return 0.0
    return float((spec.plant.C @ ode.x_e - spec.y_origin)[index])


def first_cases(ranges: Ranges) -> Array:
    """The spec's own case, the corners of the box, and some from within it."""
    (low, high), generator = ranges.box, np.random.default_rng(0)
    ends = [np.unique(pair) for pair in ranges.box.T]
    if np.count_nonzero(low < high) <= np.log2(_MOST_CORNERS):
        corners = np.array(list(itertools.product(*ends)))
    else:
        corners = np.where(generator.random((_MOST_CORNERS, len(low))) < 0.5, low, high)
    inner = generator.uniform(low, high, (_BATCH - 1 if (low < high).any() else 0, len(low)))
    return np.vstack([ranges.own, corners, inner])


def nearby_cases(ranges: Ranges, case: Array, reach: float, seed: int) -> Array:
    """Cases that differ from one in a few entries, by about `reach` of their ranges."""
    generator, shape = np.random.default_rng(seed), (_BATCH, len(case))
    moves = generator.normal(0, reach, shape) * (generator.random(shape) < 0.6)
    return np.clip(case + moves * (ranges.box[1] - ranges.box[0]), *ranges.box)


def simulate_cases(design: Design, ranges: Ranges, cases: Array) -> list[Sample]:
    settings = design.spec.simulation
    quick = replace(settings, dt=None, tolerance=max(settings.tolerance, _TOLERANCE))
    # The runs are held against the tube, so their noise keeps to the bound that it assumes.
    effects = replace(design.spec.effects, noise_bound=noise_bounds(design.spec.effects))
    common = replace(design.spec, simulation=quick, effects=effects)
    return simulated([replace(design, spec=_at(common, ranges, case)) for case in cases], cases)


def simulated(designs: list[Design], cases: Array) -> list[Sample]:
    samples = []
    for run, case, design in zip(
        solve([*map(build_loop, designs)], _SIGNALS, tallies=_TALLIES), cases, designs, strict=True
    ):
        signals, t_end = run.trace.signals, design.spec.simulation.t_end or 0.0
        kept = signals["t"] <= t_end * (1 + 1e-12)
        recorded = {name: signals[name][kept] for name in ("t", *_SIGNALS) if name in signals}
        # The last output of a run that diverged may be far off, and so may its error.
        error = 0.0 if run.failure else run.error or 0.0
        samples.append(Sample(case, recorded, run.trace.spans.until(t_end), run.failure, error))
    return samples


def _at(spec: Spec, ranges: Ranges, case: Array) -> Spec:
    omega, values, x0 = np.split(case, [1, 1 + len(ranges.parameters)])
    given = parameter_values(spec.parameters)
    given |= zip(map(parameter, ranges.parameters), values, strict=True)
    parameters = {k: float(evaluate(ranges.values[parameter(k)], given)) for k in spec.parameters}
    return replace(spec, omega=float(omega[0]), parameters=parameters, x0=x0)


def case_settings(spec: Spec, ranges: Ranges, case: Array) -> dict[str, float | list[float]]:
    """The keys that set a case."""
    omega, values, x0 = np.split(case, [1, 1 + len(ranges.parameters)])
    keys = {} if spec.varying_omega else {"uncertainty.omega": omega.item()}
    keys |= zip((f"parameters.{name}" for name in ranges.parameters), values.tolist(), strict=True)
    if assumed_noise(spec):
        keys["effects.noise_bound"] = noise_bounds(spec.effects).tolist()
    return keys | {"plant.x0": (x0 + spec.plant.x_e).tolist()}


def spec_of_case(design: Design, ranges: Ranges, case: Array) -> Spec:
    """Returns a case's spec, with every default stated so that the controller stays the same."""
    spec, ode = design.spec, design.spec.plant.ode
    held = dict(design.chosen)
    if ode:  # or it would be trimmed, and linearized, afresh
        held |= {f"plant.nominal.{name}": ode.nominal[name] for name in ranges.parameters}
    return with_overrides(with_overrides(spec, held), case_settings(spec, ranges, case))
