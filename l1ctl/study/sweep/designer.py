"""From a row's settings to its design and its loop. Draws of ω and x0 alone share that work."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from l1ctl.certify.assess import Assessed, stands_for_class
from l1ctl.defaults.choose import design
from l1ctl.sim.loop import Loop, build_loop, loop_maker
from l1ctl.spec.document import merged
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Spec
from l1ctl.spec.values import frozen
from l1ctl.study.sweep.plan import OMEGA, START, Study


class _SharedDesign(NamedTuple):
    """The design of the first of some rows that differ only in their draws of ω and x0."""

    others: Mapping[str, float]  # its settings, less the draws
    spec: Spec
    design: Assessed
    make_loop: Callable[[Spec], Loop]


class RowDesigner:
    """Gives the design and the loop for each row's settings in turn.

    The design may be an earlier row's. The loop's spec is always this row's own.
    """

    def __init__(self, study: Study) -> None:
        self.spec = study.spec
        self.drawn = [key for key, _, _ in study.drawn if key == OMEGA or key.startswith(START)]
        self.shared: _SharedDesign | None = None

    def __call__(self, settings: Mapping[str, float]) -> tuple[Assessed, Loop]:
        others = {key: value for key, value in settings.items() if key not in self.drawn}
        if not (shared := self.shared) or shared.others != others:
            assessed = self._design(spec := with_overrides(self.spec, settings))
            self.shared = shared = _SharedDesign(others, spec, assessed, loop_maker(assessed))
            return assessed, shared.make_loop(assessed.spec)
        draws = {key: settings[key] for key in self.drawn}
        run = redrawn(shared.design.spec, draws)
        assessed = first = shared.design
        if not (stands_for_class(shared.spec) and stands_for_class(run)):
            assessed = self._design(redrawn(shared.spec, draws))
        is_alike = (
            assessed.controller is first.controller and assessed.adaptation == first.adaptation
        )
        return assessed, shared.make_loop(run) if is_alike else build_loop(assessed)

    def _design(self, spec: Spec) -> Assessed:
        """Design for the study's limits, so that a row's effects never change its controller."""
        return design(spec, self.spec.effects.saturation)


def redrawn(spec: Spec, draws: Mapping[str, float]) -> Spec:
    """`with_overrides` for new values of ω and of entries of x0, where `spec` sets them already."""
    omega, x0 = spec.omega, spec.x0
    written: dict[str, object] = {}
    if OMEGA in draws:
        omega = draws[OMEGA]
        written["uncertainty"] = {"omega": omega}
    if entries := {int(k.removeprefix(START)) - 1: v for k, v in draws.items() if k != OMEGA}:
        start, x0, rest = list(spec.document["plant"]["x0"]), x0.copy(), spec.plant.x_e
        for i, value in entries.items():
            start[i], x0[i] = value, value - rest[i]
        written["plant"] = {"x0": start}
    return replace(spec, omega=omega, x0=frozen(x0), document=merged(spec.document, written))
