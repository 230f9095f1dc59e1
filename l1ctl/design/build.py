"""From a spec to its controller, by way of the choice of a filter."""

import functools
from collections.abc import Iterator

from l1ctl.design.assemble import Request, assemble, factored, request_of
from l1ctl.design.conditioning import well_conditioned
from l1ctl.design.lowpass import Lowpass, ideal_filter
from l1ctl.design.real_filter import Choice
from l1ctl.law.controller import Controller
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec


def build_controller(spec: Spec, cautious: bool = True) -> Controller:
    """Design the controller, or raise a DesignError that names the broken assumption.

    A `cautious` default filter is slower at a high relative degree.
    """
    with well_conditioned(spec):
        request = request_of(spec)
        return assemble(request, _choice(request, cautious))


def keeps_margins(spec: Spec) -> bool:
    """Whether the search for a default filter met its demands."""
    with well_conditioned(spec):
        return _choice(request_of(spec), True).share >= 1


def alternatives(spec: Spec) -> Iterator[tuple[Lowpass, Controller]]:
    """Filters to suggest, the preferred first, each with the controller that stating it gives."""
    request = request_of(spec)
    with well_conditioned(spec):
        candidates = request.loop.candidates(_ideal_filter(request, True))
    for lowpass in candidates:
        with well_conditioned(spec):
            choice = request.loop.choose([lowpass], functools.partial(assemble, request))
            found = assemble(request, choice)
        yield lowpass, found


def _ideal_filter(request: Request, cautious: bool) -> Lowpass:
    found = factored(request)
    degree, pole = found.interactor.degree, found.pole if cautious else None
    return ideal_filter(found.model.closed, found.rate, degree, request.loop.omega_range, pole)


@memoized
def _choice(request: Request, cautious: bool) -> Choice:
    loop, ideal = request.loop, None if request.filter.D else _ideal_filter(request, cautious)
    if loop.is_ideal or (ideal is None and request.gains.P_y is not None):
        return Choice(ideal)
    candidates = [None] if ideal is None else loop.candidates(ideal)
    return loop.choose(candidates, functools.partial(assemble, request))
