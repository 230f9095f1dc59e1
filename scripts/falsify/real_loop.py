"""Try to break the loop certificate in the simulator, also for continuous controllers.

The exit status is 1 if a bound is exceeded. docs/evidence/falsification.md has the results.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import click
import numpy as np
from ideal_designs import Shape
from ideal_loop import conclude, own_spec, traces
from real_designs import STEPS_A_SAMPLE, Rig, random_loop
from real_runs import aims, hostile_run
from tqdm import tqdm

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design

_LAG = Shape(degrees=(1,), zeros=0, spare_outputs=0, feedback=False)
_ZERO = Shape(degrees=(1,), zeros=1, spare_outputs=0, feedback=True)
_SERVO = Shape(degrees=(2,), zeros=0, spare_outputs=0, feedback=True)
_SPARE = Shape(degrees=(2,), zeros=1, spare_outputs=1, feedback=False)
_PAIR = Shape(degrees=(1, 1), zeros=0, spare_outputs=0, feedback=True)
_MIXED = Shape(degrees=(1, 2), zeros=0, spare_outputs=0, feedback=False)
_SENSORS = "measurement_delay noise quantization"
_CONTINUOUS = (
    Rig(_SPARE),
    Rig(_SERVO, unknown=f"input_delay actuator_lag limits {_SENSORS}"),
    Rig(_ZERO, known="input_delay actuator_lag limits", unknown="input_delay", extras="integral"),
    Rig(_SERVO, known="input_delay actuator noise", extras="observer measured"),
    Rig(_MIXED, unknown="input_delay measurement_delay"),
    Rig(_PAIR, known="actuator_lag", extras="varying"),
    Rig(_LAG, unknown="actuator_lag", extras="dead_time"),
    Rig(_SERVO, unknown="input_delay noise", extras="ode"),
    Rig(_SERVO, known="input_delay actuator_lag", unknown=_SENSORS, extras="direct held"),
    Rig(_LAG, known="input_delay measurement_delay noise", extras="pid held"),
    Rig(_LAG, unknown="rate_limit"),
)
# Each again with a sampled controller.
RIGS = (
    *_CONTINUOUS,
    *(Rig(r.shape, r.known, r.unknown, f"{r.extras} sampled") for r in _CONTINUOUS),
)
RUNS_PER_DESIGN = 128
_BOXED = {"x": "x", "u": "u_law", "command": "command", "u_applied": "applied"}
_BOXED |= {"sigma_hat": "sigma_hat", "rate": "wanted"}


@dataclass
class Tally:
    runs: Counter[str] = field(default_factory=Counter)
    # By signal: for each design, the largest bound over the largest peak.
    ratios: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    failures: list[tuple[str, Assessed]] = field(default_factory=list)

    def enter(
        self,
        box: Mapping[str, Array],
        peaks: Mapping[str, Array],
        runs: Sequence[Assessed],
    ) -> None:
        """Count the runs, and hold their `peaks`, as runs × entries, against the bounds `box`."""
        self.runs["any loop"] += len(runs)
        for name, peak in peaks.items():
            if not len(bounds := box[_BOXED[name]]):
                continue
            for k, j in np.argwhere(~(peak <= bounds)):
                text = f"{name}[{j}] reached {peak[k, j]:.9g}, above {bounds[j]:.9g}"
                self.failures.append((text, runs[k]))
            if peak.max() > 1e-9:
                self.ratios[name].append(float(bounds.max() / peak.max()))


def attack(
    rng: np.random.Generator, rig: Rig, assessed: Assessed, box: Mapping[str, Array], tally: Tally
) -> None:
    """Run one design at the edge of its class, against the bounds `box`."""
    choices = aims(assessed)
    runs = [hostile_run(rng, assessed, choices) for _ in range(RUNS_PER_DESIGN)]
    names = [name for name in _BOXED if name != "rate"]
    # With no lag, a sampled command's step is taken at the full rate, and the bound is on Δ/T.
    has_lag = assessed.spec.effects.actuator_lag.any()
    span = STEPS_A_SAMPLE if rig.has("sampled") and not has_lag else 1
    peaks = defaultdict(list)
    for trace in traces(assessed, runs, names):
        signals, dt = dict(trace.signals), trace.grid.output_dt
        applied = signals["u_applied"]
        signals["rate"] = (applied[span:] - applied[:-span]) / (span * dt)
        # The certificate bounds an actuator's rate only where that has a limit.
        signals["rate"] *= np.isfinite(assessed.spec.effects.rate_limit)
        for name in _BOXED:
            peaks[name].append(
                np.abs(signals[name]).max(axis=0) + (np.nan if trace.diverged else 0)
            )
    tally.enter(box, {name: np.array(rows) for name, rows in peaks.items()}, runs)
    tally.runs.update(dict.fromkeys(f"{rig.known} {rig.unknown} {rig.extras}".split(), len(runs)))
    # The runs are in the class by construction. Have l1ctl judge one as it would a user's.
    if not design(own_spec(runs[0])).loop.applies:
        tally.failures.append(("the run lies outside the certificate", runs[0]))


def falsify(seed: int, rigs: Sequence[Rig], designs: int) -> Tally:
    tally = Tally()
    cases = [(k, rig, index) for k, rig in enumerate(rigs) for index in range(designs)]
    for k, rig, index in tqdm(cases, unit="design", disable=None):
        rng = np.random.default_rng([seed, k, index])
        assessed = random_loop(rng, rig)
        attack(rng, rig, assessed, assessed.loop.box, tally)
    return tally


def report(tally: Tally) -> Iterator[str]:
    """Markdown tables of the runs and the ratios, and the verdict."""
    yield "| Runs with | Number |\n|---|---|"
    yield from (f"| {name} | {count:,} |" for name, count in tally.runs.most_common())
    yield "\n| Bound on | Least ratio | Median | Largest |\n|---|---|---|---|"
    for name, ratios in sorted(tally.ratios.items()):
        least, median, most = np.percentile(ratios, [0, 50, 100])
        yield f"| {name} | {least:.5g} | {median:.3g} | {most:.3g} |"
    yield f"\nFailures: {len(tally.failures)}"


@click.command(help=__doc__)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--designs", type=click.IntRange(1), default=10, show_default=True, help="For each rig."
)
def main(seed: int, designs: int) -> None:
    tally = falsify(seed, RIGS, designs)
    conclude(report(tally), tally.failures)


if __name__ == "__main__":
    main()
