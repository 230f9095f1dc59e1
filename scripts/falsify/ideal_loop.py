"""Try to break the certificates of the ideal loop by simulation. The exit status is 1 if a bound
is exceeded.

docs/evidence/falsification.md has the method and the results.
"""

import math
import re
import statistics
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import click
import numpy as np
from ideal_designs import Shape, Target, random_target
from ideal_runs import hostile_run
from tqdm import tqdm

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.check import BoundCheck, check_run
from l1ctl.defaults.choose import design
from l1ctl.sim.grid import fixed_grid
from l1ctl.sim.kernel import Trace, integrate
from l1ctl.sim.loop import build_loop
from l1ctl.spec.dump import dump_spec
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Spec

SHAPES = (
    Shape(degrees=(1,), zeros=0, spare_outputs=0, feedback=True),
    Shape(degrees=(1,), zeros=1, spare_outputs=0, feedback=False),
    Shape(degrees=(2,), zeros=0, spare_outputs=0, feedback=True),
    Shape(degrees=(2,), zeros=1, spare_outputs=1, feedback=False),
    Shape(degrees=(3,), zeros=0, spare_outputs=0, feedback=False),
    Shape(degrees=(1, 1), zeros=1, spare_outputs=1, feedback=True),
    Shape(degrees=(1, 2), zeros=0, spare_outputs=0, feedback=False),
    Shape(degrees=(1, 1, 2), zeros=0, spare_outputs=0, feedback=True),
)
RUNS_PER_DESIGN = 32
_TWINS = {"x_ref": "x", "u_ref": "u", "y_ref": "y", "y_hat": "y"}
_SIGNALS = tuple(dict.fromkeys(["ringing", *_TWINS, *_TWINS.values()]))
# Two signals that are equal in exact arithmetic differ by less than this share of their size.
_ROUNDING = 1e-12

Kind = tuple[str, str]  # the certificate, and the bound's name without its indices


@dataclass
class Tally:
    runs: Counter[Kind] = field(default_factory=Counter)
    # For each design, the least ratio of bound to observed value over its runs and entries.
    ratios: dict[Kind, list[float]] = field(default_factory=lambda: defaultdict(list))
    coverage: Counter[str] = field(default_factory=Counter)
    failures: list[tuple[str, Assessed]] = field(default_factory=list)
    radians: list[float] = field(default_factory=list)  # of ringing between samples, at its peak


def traces(assessed: Assessed, runs: Sequence[Assessed], names: Sequence[str]) -> list[Trace]:
    """Integrate the runs on the design's own step. A switch within a step blends its two values."""
    grid = replace(fixed_grid(assessed, assessed.spec.simulation.dt), division=0, exact_modes=False)
    return integrate([build_loop(run) for run in runs], grid, names)


def attack(rng: np.random.Generator, target: Target, tally: Tally) -> None:
    """Run one design at the edge of its class, and enter every bound that applies in the tally."""
    runs = [hostile_run(rng, target) for _ in range(RUNS_PER_DESIGN)]
    least: dict[Kind, float] = {}
    for run, trace in zip(runs, traces(target.design, runs, _SIGNALS), strict=True):
        if trace.diverged:
            tally.failures.append(("the run diverged", run))
            continue
        signals, kinds = _without_rounding(trace.signals), set()
        for check in (*check_run(run, signals), *_lasting_distance(run, signals)):
            kind = check.certificate, re.sub(r"\d|adaptive ", "", check.name)
            kinds.add(kind)
            if check.observed:
                least[kind] = min(least.get(kind, math.inf), check.bound / check.observed)
            if not check.holds:
                finding = f"{check.name} reached {check.observed:.9g}, above {check.bound:.9g}"
                tally.failures.append((f"{check.certificate}: {finding}", run))
        tally.runs.update(kinds)
        tally.coverage.update(_features(run, target))
        tally.radians.append(signals["ringing"].max() * trace.grid.output_dt)
    for kind, ratio in least.items():
        tally.ratios[kind].append(ratio)


def own_spec(run: Assessed) -> Spec:
    """A spec that repeats the run by itself."""
    spec = run.spec
    overrides = {f"parameters.{name}": value for name, value in spec.parameters.items()}
    # A little less, so that rounding leaves x0 within ρ_0.
    overrides |= {
        "plant.x0": (spec.plant.x_e + (1 - 1e-9) * spec.x0).tolist(),
        "effects.seed": spec.effects.seed,
    }
    gain = {} if spec.varying_omega else {"uncertainty.omega": spec.omega}
    return with_overrides(spec, overrides | gain)


def falsify(seed: int, shapes: Sequence[Shape], designs: int) -> Tally:
    """Attack `designs` designs of each shape. Every other one meets the paper's theorem too."""
    tally = Tally()
    cases = [(k, shape, index) for k, shape in enumerate(shapes) for index in range(designs)]
    for k, shape, index in tqdm(cases, unit="design", disable=None):
        rng = np.random.default_rng([seed, k, index])
        target = random_target(rng, shape, paper=index % 2 == 0)
        attack(rng, target, tally)
        # The runs are in the class by construction. Have l1ctl judge one as it would a user's.
        sample = hostile_run(rng, target)
        if not design(own_spec(sample)).certified:
            tally.failures.append(("the run lies outside the certificate", sample))
    return tally


def _without_rounding(signals: Mapping[str, Array]) -> dict[str, Array]:
    """Join the samples that only rounding keeps apart, as a bound on their distance can be 0."""
    joined = dict(signals)
    for name, twin in _TWINS.items():
        own, other = signals[name], signals[twin]
        joined[name] = np.where(np.abs(own - other) <= _ROUNDING * np.abs(other).max(), other, own)
    return joined


def _lasting_distance(run: Assessed, signals: Mapping[str, Array]) -> Iterator[BoundCheck]:
    """Check dx_final. It is a limit, but from x0 = 0 it holds throughout, as V(0) ≤ c."""
    if not run.spec.x0.any():
        peaks = np.abs(signals["x"] - signals["x_ref"]).max(axis=0)
        for bound, peak in zip(run.ideal.sharp.dx_final, peaks, strict=True):
            yield BoundCheck("|x − x_ref|(∞)", "sharp", bound, peak, bool(peak <= bound))


def _features(run: Assessed, target: Target) -> list[str]:
    c, limits, uncertainty = run.controller, target.limits, run.spec.uncertainty
    present = {
        "sharp certificate": run.ideal.sharp.certified,
        "paper's theorem": run.ideal.paper,
        "several inputs": len(c.K) > 1,
        "n_z = 0": not len(c.Z.A),
        "mixed relative degree": len(c.Z.A) and c.Z.D.any(),
        "unknown y_0": not c.y0_known,
        "baseline feedback": c.baseline,
        "adaptive feedback": c.K.any() and not c.baseline,
        "declared bounds": limits.declared,
        "derived bounds": not limits.declared,
        "a single ω": not np.ptp(uncertainty.omega_range),
        "ρ_0 = 0": not uncertainty.rho_0,
        "f = 0": not (limits.b_0 or limits.slope),
    }
    return [name for name, holds in present.items() if holds]


def report(tally: Tally) -> Iterator[str]:
    """Markdown tables of the runs and the ratios, and the verdict."""
    yield "| Runs with | Number |\n|---|---|"
    yield from (f"| {name} | {count:,} |" for name, count in tally.coverage.most_common())
    yield "\n| Certificate | Bound on | Runs | Least ratio | Median ratio |\n|---|---|---|---|---|"
    for kind, ratios in sorted(tally.ratios.items(), key=lambda item: item[0][0]):
        name, median = kind[1].replace("|", r"\|"), statistics.median(ratios)
        yield f"| {kind[0]} | {name} | {tally.runs[kind]:,} | {min(ratios):.7g} | {median:.4g} |"
    median, most = np.percentile(tally.radians, [50, 100]) if tally.radians else (0, 0)
    yield f"\nRinging between two samples: {median:.2f} rad at the median, {most:.2f} at most."
    yield f"Failures: {len(tally.failures)}"


def conclude(lines: Iterator[str], failures: Sequence[tuple[str, Assessed]]) -> None:
    """Print a report. After any failure, print a spec that repeats the first, and exit with 1."""
    click.echo("\n".join(lines))
    if failures:
        for finding, _ in failures:
            click.echo(finding, err=True)
        first = dump_spec(own_spec(failures[0][1]))
        click.echo(f"\n# The first of these, for l1ctl simulate:\n{first}", err=True)
        sys.exit(1)


@click.command(help=__doc__)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--designs", type=click.IntRange(1), default=40, show_default=True, help="For each shape."
)
def main(seed: int, designs: int) -> None:
    tally = falsify(seed, SHAPES, designs)
    conclude(report(tally), tally.failures)


if __name__ == "__main__":
    main()
