"""What would let a tube succeed. A remedy is named only once it has worked on the hardest case."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.hardware import section_of
from l1ctl.certify.tube.cells import Goal
from l1ctl.certify.tube.loop import TubeLoop
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.refine import Refined, hardest_cases
from l1ctl.design.result import Design
from l1ctl.expr import nodes
from l1ctl.law.diagram import noise_bounds

_NOISE_SHARES = (1 / 3, 1 / 10)
_REFERENCE_SHARE = 0.25


def advice(refined: Refined, goal: Goal, scales: Mapping[str, Array]) -> str:
    """Return a sentence on what would give a tube that lasts and keeps the requirements."""
    loop = refined.loop
    boxes = refined.failed.boxes if refined.failed else hardest_cases(goal, refined.cells, loop)

    def succeeds(design: Design) -> bool:
        sets = design.adaptation
        follows = loop.method.follows and bool(sets.omega.outer or sets.theta.outer)
        try:
            trial = TubeLoop(design, loop.ranges, scales, loop.method._replace(follows=follows))
        except NotCovered:
            return False
        cells = trial.carry(trial.begin(boxes), 0, len(trial.steps))
        return bool((goal.excess(cells)[0] <= 0).all())

    if not refined.failed and succeeds(loop.parts.design):
        effort = ", or a higher --effort" * refined.out_of_work
        return f"The hardest case passes alone, so try narrower ranges{effort}"
    for words, design in _remedies(loop.parts.design):
        if succeeds(design):
            return f"The hardest case passes with {words}"
    return "No smaller noise or reference that was tried helps, nor does holding ω̂ and θ̂"


def _remedies(design: Design) -> Iterator[tuple[str, Design]]:
    """Yield ever easier loops, each with the words for all that was changed."""
    spec, sets, done = design.spec, design.adaptation, ""
    if sets.omega.outer or sets.theta.outer:
        design = replace(design, adaptation=replace(sets, holds_omega=True, theta_max=0.0))
        yield (done := "ω̂ and θ̂ held (`controller.adapt: [sigma]`)"), design
        done += ", and "
    quieter, bounds = [], noise_bounds(spec.effects)
    for share in _NOISE_SHARES if bounds.any() else ():
        less = np.array([float(f"{share * bound:.2g}") for bound in bounds])
        words = f"`{section_of(spec, 'noise')}.noise_bound: {less.tolist()}`"
        quieter.append((words, replace(spec, effects=replace(spec.effects, noise_bound=less))))
    for words, changed in quieter:
        yield done + words, replace(design, spec=changed)
    if not all(map(nodes.is_zero, spec.reference or ())):
        share = nodes.constant(_REFERENCE_SHARE)
        smaller = tuple(nodes.multiply(share, entry) for entry in spec.reference or ())
        for words, changed in [("", spec), *quieter[-1:]]:
            words = done + (words and f"{words}, and ") + "a quarter of the reference"
            yield words, replace(design, spec=replace(changed, reference=smaller))
