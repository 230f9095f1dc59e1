"""The control law by itself: driven by `Controller.inputs`, with its states in one vector z."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.baseline import CHANGE, OWN_PART
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Definition, Equations, Shapes, rate_of
from l1ctl.law.law import Law, law_constants, law_start, state_law
from l1ctl.law.numeric import Values, evaluator
from l1ctl.law.origin import ORIGIN, origin_sizes
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized


@dataclass(frozen=True)
class OpenLaw:
    controller: Controller
    adaptation: Adaptation
    constants: Mapping[str, Array]
    inputs: Mapping[str, int]  # the controller's, and the origin of a law that can be engaged
    places: Mapping[str, range]  # of each state in z, in order; x_u may be empty
    rates: tuple[Definition, ...]  # from the states and the inputs, to the rate of each state
    output: tuple[Definition, ...]  # the last one is the command, less any part that is passed in
    change: tuple[Definition, ...]  # the last one is a sampled baseline's rate; else there are none

    @property
    def size(self) -> int:
        return sum(map(len, self.places.values()))

    def start(self, y: np.ndarray) -> np.ndarray:
        """z at the first measurement, which may hold numbers or symbols."""
        z = np.zeros(self.size, y.dtype)
        for name, value in law_start(self.controller, self.adaptation, y).items():
            z[self.places[name]] = value
        return z

    def rate(self, z: Array, inputs: Values) -> Array:
        """dz/dt. Each column of z goes with the same column of the inputs."""
        values = self._rates(self._given(z, inputs), z.shape[1])
        return np.concatenate([values[rate_of(name)] for name in self.places])

    def command(self, z: Array, inputs: Values) -> Array:
        """The command, less any part that is passed in, for each column."""
        return self._output(self._given(z, inputs), z.shape[1])[self.output[-1].target.name]

    def baseline_change(self, z: Array, inputs: Values) -> Array:
        """The rate that a sampled baseline holds from this sample to the next."""
        return self._change(self._given(z, inputs), z.shape[1])[CHANGE]

    def _given(self, z: Array, inputs: Values) -> Values:
        states = {name: z[place.start : place.stop] for name, place in self.places.items()}
        return {**self.constants, **inputs, **states}

    @cached_property
    def _rates(self) -> Callable[..., Values]:
        return evaluator(self.rates)

    @cached_property
    def _output(self) -> Callable[..., Values]:
        return evaluator(self.output)

    @cached_property
    def _change(self) -> Callable[..., Values]:
        return evaluator(self.change)


@memoized
def law_equations(shapes: Shapes, inputs: Mapping[str, int]) -> tuple[Equations, Law]:
    """The law over inputs of these names, with `command` for u and any baseline together."""
    eq = Equations(shapes)
    law = state_law(eq, {name: eq.input(name, size) for name, size in inputs.items()})
    eq.define("command", law.u, *([law.baseline] if law.baseline else []))
    own = [eq.definitions[OWN_PART].target] if OWN_PART in eq.definitions else []
    eq.define("own_command", law.u, *own)
    return eq, law


def open_law(c: Controller, adaptation: Adaptation, engages: bool = False) -> OpenLaw:
    constants = law_constants(c, adaptation)
    shapes = {name: value.shape for name, value in constants.items()}
    inputs = c.inputs | ({ORIGIN: sum(origin_sizes(shapes).values())} if engages else {})
    eq, law = law_equations(shapes, inputs)
    ends = itertools.accumulate(state.size for state in law.states)
    places = {v.name: range(end - v.size, end) for v, end in zip(law.states, ends, strict=True)}
    parts = (tuple(eq.needed_for(k)) for k in (map(rate_of, places), ["own_command"], [CHANGE]))
    return OpenLaw(c, adaptation, constants, inputs, places, *parts)
