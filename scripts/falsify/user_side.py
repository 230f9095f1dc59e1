"""Try to break the bounds in exported headers, knowing only what a user knows.

    python scripts/falsify/user_side.py [--seed S] [--designs N] [--runs N] [SPEC ...]

Each spec goes to l1ctl as YAML text, through the public API. Only the exported C comes back.
The exit status is 1 if a bound is exceeded, and each such spec is printed.
"""

import argparse
import itertools
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml
from user_header import read_promise
from user_plant import TrueLoop
from user_runs import hard_runs
from user_specs import random_spec

import l1ctl

_ROUNDING = 1e-9  # of the exported arithmetic about an equilibrium, which no bound covers


@dataclass
class Tally:
    specs: int = 0
    runs: int = 0
    features: Counter = field(default_factory=Counter)  # of the certified designs
    # For each certified design, the least bound over its peak: among the states, and the inputs.
    ratios: list[tuple[float, float]] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def exported_header(text: str, folder: Path) -> str | None:
    """The header of a certified design, with its C in `folder`. Others are not exported."""
    (folder / "spec.yaml").write_text(text)
    spec = l1ctl.load_spec(folder / "spec.yaml")
    try:
        if not l1ctl.design_controller(spec).certified:
            return None
    except l1ctl.DesignError:
        return None
    l1ctl.export(spec, folder, prefix="c")
    return (folder / "c.h").read_text()


def attack(rng: np.random.Generator, spec: dict, runs: int, tally: Tally) -> None:
    text = yaml.safe_dump(spec, default_flow_style=None, sort_keys=False, width=100)
    tally.specs += 1
    with tempfile.TemporaryDirectory() as folder:
        try:
            header = exported_header(text, Path(folder))
        except l1ctl.ExportError as refusal:
            tally.failures.append(f"# Certified, but {refusal}\n{text}")
            return
        if not (promise := header and read_promise(header)):
            return
        loop = TrueLoop(spec, promise, Path(folder))
        cases, peaks = zip(*hard_runs(rng, loop, runs), strict=True)
    ratios = (np.array([*promise.bounds.values()]) + _ROUNDING) / np.maximum(peaks, 1e-300)
    tally.runs += runs
    tally.features.update(spec.get("name", "").split())
    tally.ratios.append((ratios[:, : loop.n].min(), ratios[:, loop.n :].min()))
    if ratios.min() < 1:
        run, signal = np.unravel_index(ratios.argmin(), ratios.shape)
        (name, bound), case = [*promise.bounds.items()][signal], cases[run]
        tally.failures.append(
            f"# |{name}| reaches {peaks[run][signal]:.5g}, and its bound is {bound:g}. "
            f"Parameters {case.parameters}, start {case.start}, first ω {case.gains[0]}.\n{text}"
        )


def falsify(specs: Iterable[dict], seed: int, designs: int, runs: int) -> Tally:
    """Attack the specs in turn, until that many were certified."""
    tally = Tally()
    for number, spec in enumerate(specs):
        attack(np.random.default_rng([seed, number, 1]), spec, runs, tally)
        if len(tally.ratios) == designs:
            break
    return tally


def random_specs(seed: int) -> Iterator[dict]:
    return (random_spec(np.random.default_rng([seed, number])) for number in itertools.count())


def report(tally: Tally) -> Iterator[str]:
    yield from tally.failures
    yield f"{len(tally.ratios)} of {tally.specs} specs are certified, and had {tally.runs:,} runs."
    yield ", ".join(f"{name} {count}" for name, count in tally.features.most_common())
    for signals, ratios in zip(("states", "inputs"), np.transpose(tally.ratios), strict=False):
        yield f"Bound/peak, {signals}: least {ratios.min():.5g}, median {np.median(ratios):.3g}"
    yield f"{len(tally.failures)} designs broke their promise."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("specs", nargs="*", type=Path, help="in place of random ones")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", type=int, default=100, help="certified ones to attack")
    parser.add_argument("--runs", type=int, default=50, help="for each design")
    options = parser.parse_args()
    specs = [yaml.safe_load(path.read_text()) for path in options.specs]
    specs = specs or itertools.islice(random_specs(options.seed), 20 * options.designs)
    tally = falsify(specs, options.seed, options.designs, options.runs)
    print("\n".join(report(tally)))
    return int(bool(tally.failures) or not tally.runs)


if __name__ == "__main__":
    sys.exit(main())
