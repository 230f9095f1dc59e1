"""The control law by itself: driven by y and r, with its states in one vector z."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Definition, Equations, rate_of
from l1ctl.law.law import law_constants, law_start, state_law
from l1ctl.law.projection import Adaptation


@dataclass(frozen=True)
class OpenLaw:
    controller: Controller
    adaptation: Adaptation
    constants: Mapping[str, Array]
    places: Mapping[str, range]  # of each state in z, in order; x_u may be empty
    rates: tuple[Definition, ...]  # from the states, y and r, to the rate of each state
    output: tuple[Definition, ...]  # from the states; the last one is u

    @property
    def size(self) -> int:
        return sum(map(len, self.places.values()))

    def start(self, y: np.ndarray) -> np.ndarray:
        """z at the first measurement, which may hold numbers or symbols."""
        z = np.zeros(self.size, y.dtype)
        for name, value in law_start(self.controller, self.adaptation, y).items():
            z[self.places[name]] = value
        return z


def open_law(c: Controller, adaptation: Adaptation) -> OpenLaw:
    constants = law_constants(c, adaptation)
    eq = Equations({name: value.shape for name, value in constants.items()})
    law = state_law(eq, eq.input("y", len(c.C_m)), eq.input("r", c.K_g.shape[1]))
    ends = itertools.accumulate(state.size for state in law.states)
    places = {v.name: range(end - v.size, end) for v, end in zip(law.states, ends, strict=True)}
    rates, output = eq.needed_for(map(rate_of, places)), eq.needed_for([law.u.name])
    return OpenLaw(c, adaptation, constants, places, tuple(rates), tuple(output))
