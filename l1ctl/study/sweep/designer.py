"""From rows' settings to their loops. Rows that differ only in the true loop share one design."""

import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from l1ctl.certify.assess import LARGEST_GAIN, Assessed
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.defaults.choose import design
from l1ctl.errors import L1ctlError
from l1ctl.sim.kernel import Watch
from l1ctl.sim.loop import Loop, LoopMaker
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Spec
from l1ctl.spec.true_loop import PARAMETER, TrueLoops, true_loop_keys, with_true_plant
from l1ctl.study.sweep.plan import Study, parsed_spec

# Extreme values can also break the arithmetic of a design. No row may stop the others.
REFUSALS = (L1ctlError, ArithmeticError, np.linalg.LinAlgError)

Settings = Mapping[str, float]


def row_loops(
    study: Study, rows: Sequence[Settings], watch: Watch | None = None
) -> list[tuple[Loop, bool] | Exception]:
    """Each row's loop and whether it is certified, or else the error that refuses that row."""
    drawn = (key for key, _, _ in study.drawn if key.startswith(PARAMETER))
    free = frozenset(true_loop_keys(study.spec, study.keys)).union(drawn)
    others = [key for key in study.keys if key not in free]
    outcomes: list[tuple[Loop, bool] | Exception] = []
    for point, group in itertools.groupby(rows, lambda row: tuple((k, row[k]) for k in others)):
        if watch:  # a chance to stop between two designs
            watch(0.0)
        outcomes += _shared_design(study.text, free, point).loops(list(group))
    return outcomes


class _SharedDesign:
    """The one design of some rows. It is made for the first of them that admits one."""

    def __init__(self, spec: Spec, keys: frozenset[str]) -> None:
        self.spec, self.keys = spec, keys
        self.made: tuple[Assessed, TrueLoops, LoopMaker] | None = None
        self.verdicts: dict[Hashable, bool | None] = {}

    def loops(self, rows: Sequence[Settings]) -> list[tuple[Loop, bool] | Exception]:
        runs: dict[int, tuple[Spec, bool]] = {}
        outcomes: dict[int, tuple[Loop, bool] | Exception] = {}
        for k, settings in enumerate(rows):
            try:
                runs[k] = self._run(settings)
            except REFUSALS as fault:
                outcomes[k] = fault
        if self.made and runs:
            try:
                loops = self.made[2]([run for run, _ in runs.values()])
            except REFUSALS as fault:
                return [fault] if len(rows) == 1 else [self.loops([row])[0] for row in rows]
            outcomes |= {k: (loop, runs[k][1]) for k, loop in zip(runs, loops, strict=True)}
        return [outcomes[k] for k in range(len(rows))]

    def _run(self, settings: Settings) -> tuple[Spec, bool]:
        if not self.made:
            first = self._design(settings)
            self.made = first, TrueLoops(first.spec, self.keys), LoopMaker(first)
        true_loops = self.made[1]
        run = true_loops(settings)
        if abs(run.omega) > LARGEST_GAIN:
            design(run)  # which says why that is refused
        low, high = run.uncertainty.omega_range
        is_inside = low <= run.omega <= high and max(map(abs, run.x0)) <= run.uncertainty.rho_0
        effects = (settings[key] for key in true_loops.effects if key != "effects.seed")
        if (case := (is_inside, *effects)) not in self.verdicts:
            self.verdicts[case] = _verdict_for_class(self._design(settings))
        if (certified := self.verdicts[case]) is None:
            certified = bool(self._design(settings).certified)
        return with_true_plant(run), certified

    def _design(self, settings: Settings) -> Assessed:
        """Design for the study's limits, so that a row's effects never change its controller."""
        return design(with_overrides(self.spec, settings), self.spec.effects.saturation)


def _verdict_for_class(assessed: Assessed) -> bool | None:
    """Whether the draws within the class are certified, or None if that depends on the draw.

    It does where an ODE has to have the paper's form, which is tested at the draw's own gain.
    """
    may_have_form = assessed.spec.plant.ode and not beyond_ideal(assessed) and assessed.ideal.holds
    return None if may_have_form and not assessed.loop.applies else bool(assessed.certified)


@functools.lru_cache(maxsize=4)
def _shared_design(text: str, keys: frozenset[str], point: Hashable) -> _SharedDesign:
    """The design for the settings `point` of the keys that it reads, kept from block to block."""
    return _SharedDesign(parsed_spec(text), keys)
