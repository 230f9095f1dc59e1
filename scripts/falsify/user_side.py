"""Try to break the bounds in exported headers, knowing only what a user knows.

    python scripts/falsify/user_side.py [--seed S] [--designs N] [--runs N] [SPEC ...]

Each spec goes to l1ctl as YAML text, through the public API. Only the exported C comes back,
and for a transfer function the matrices that say what its states are.
The exit status is 1 if a bound is exceeded, and each such spec is printed.
"""

import argparse
import itertools
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml
from user_header import Promise, read_promise
from user_plant import TrueLoop
from user_runs import hard_runs
from user_specs import random_spec

import l1ctl

_ROUNDING = 1e-9  # of the exported arithmetic about an equilibrium, which no bound covers


@dataclass
class Tally:
    specs: int = 0
    designs: int = 0  # with a certificate or an envelope
    runs: int = 0
    features: Counter = field(default_factory=Counter)  # of those designs
    # For each header, the least bound over its peak: among the states, and among the inputs.
    ratios: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    failures: list[str] = field(default_factory=list)


def spec_text(spec: dict) -> str:
    return yaml.safe_dump(spec, default_flow_style=None, sort_keys=False, width=100)


def exported_loops(spec: dict, folder: Path, is_whole: bool = False) -> Iterator[TrueLoop]:
    """The true loop around the whole controller, and around the add-on where the spec has one.

    Each is the loop that its header has bounds for, or with `is_whole` that of the spec itself.
    """
    (folder / "spec.yaml").write_text(spec_text(spec))
    loaded = l1ctl.load_spec(folder / "spec.yaml")
    has_add_on = "baseline" in spec or spec["controller"].get("add_on")
    for add_on in (False, True) if has_add_on else (False,):
        place = folder / ("add_on" if add_on else "whole")
        try:
            l1ctl.export(loaded, place, prefix="c", add_on=add_on)
        except l1ctl.DesignError:
            return
        except l1ctl.ExportError:  # the spec's own run diverges
            if l1ctl.design_controller(loaded).certified:
                raise
            return
        promise = read_promise((place / "c.h").read_text())
        if is_whole:
            promise = Promise(promise.call, promise.r_max)
        elif not promise.bounds:
            return
        if "tf" in spec["plant"]:  # only the design says which states a transfer function has
            design = l1ctl.design_controller(loaded).to_dict()["controller"]
            A, B, C, K = (np.array(design[name]) for name in ("A_m", "B_m", "C_m", "K"))
            model = {"A": (A + B @ K).tolist(), "B": B.tolist(), "C": C.tolist()}
            yield TrueLoop(spec | {"plant": spec["plant"] | model}, promise, place)
        else:
            yield TrueLoop(spec, promise, place)


def attack(rng: np.random.Generator, spec: dict, runs: int, tally: Tally) -> None:
    tally.specs += 1
    with tempfile.TemporaryDirectory() as folder:
        try:
            loops = list(exported_loops(spec, Path(folder)))
        except l1ctl.ExportError as refusal:
            tally.failures.append(f"# Certified, but {refusal}\n{spec_text(spec)}")
            return
    for loop in loops:
        if finding := breach(rng, loop, runs // len(loops), tally):
            tally.failures.append(f"# {finding}\n{spec_text(spec)}")
    if loops:
        tally.designs += 1
        tally.features.update(spec.get("name", "").split())


def breach(rng: np.random.Generator, loop: TrueLoop, runs: int, tally: Tally) -> str | None:
    """Hold one header's promise against hard runs. Returns the worst breach, if there is one."""
    promise, rate = loop.promise, 1 if loop.promise.avoids_limits else np.inf
    bounds = {f"|{name}|": size for name, size in promise.bounds.items()}
    bounds["the share of a rate limit"] = rate
    cases, peaks = zip(*hard_runs(rng, loop, runs), strict=True)
    ratios = (np.array([*bounds.values()]) + _ROUNDING) / np.maximum(peaks, 1e-300)
    kind = "envelope" if promise.is_envelope else "certificate"
    kind += " of an add-on" * promise.is_add_on
    tally.runs += runs
    tally.ratios[kind].append((ratios[:, : loop.n].min(), ratios[:, loop.n : -1].min()))
    if not (ratios < 1).any():
        return None
    run, signal = np.unravel_index(np.nanargmin(ratios), ratios.shape)
    (name, bound), case = [*bounds.items()][signal], cases[run]
    return (
        f"{name} reaches {peaks[run][signal]:.5g}, and its bound is {bound:g}, in the {kind}. "
        f"Parameters {case.parameters}, start {case.start}, first ω {case.gains[0]}."
    )


def falsify(specs: Iterable[dict], seed: int, designs: int, runs: int) -> Tally:
    """Attack the specs in turn, until that many had a certificate or an envelope."""
    tally = Tally()
    for number, spec in enumerate(specs):
        attack(np.random.default_rng([seed, number, 1]), spec, runs, tally)
        if tally.designs == designs:
            break
    return tally


def random_specs(seed: int) -> Iterator[dict]:
    return (random_spec(np.random.default_rng([seed, number])) for number in itertools.count())


def report(tally: Tally) -> Iterator[str]:
    yield from tally.failures
    yield f"{tally.designs} of {tally.specs} specs have bounds, and had {tally.runs:,} runs."
    yield ", ".join(f"{name} {count}" for name, count in tally.features.most_common())
    yield "Bound/peak, least and median:"
    for kind, ratios in sorted(tally.ratios.items()):
        x, u = (f"{row.min():.5g}, {np.median(row):.3g}" for row in np.transpose(ratios))
        yield f"  {kind} ({len(ratios)}): states {x}; inputs {u}"
    yield f"{len(tally.failures)} headers broke their promise."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("specs", nargs="*", type=Path, help="in place of random ones")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", type=int, default=90, help="with bounds, to attack")
    parser.add_argument("--runs", type=int, default=540, help="for each design")
    options = parser.parse_args()
    specs = [yaml.safe_load(path.read_text()) for path in options.specs]
    specs = specs or itertools.islice(random_specs(options.seed), 20 * options.designs)
    tally = falsify(specs, options.seed, options.designs, options.runs)
    print("\n".join(report(tally)))
    return int(bool(tally.failures) or not tally.runs)


if __name__ == "__main__":
    sys.exit(main())
