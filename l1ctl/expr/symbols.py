"""The symbols that expressions are made of. A user's names never become names in code."""

from collections.abc import Mapping
from typing import Any

import sympy

TIME = sympy.Symbol("t", real=True)
LAPLACE = sympy.Symbol("s")
RADIUS = sympy.Symbol("delta", positive=True)


def state(index: int) -> sympy.Symbol:
    """The plant's state `index`, from zero. Extra states follow the n of the design model."""
    return sympy.Symbol(f"x[{index}]", real=True)


def plant_input(index: int) -> sympy.Symbol:
    """Input `index`, from zero, of a plant written as an ODE."""
    return sympy.Symbol(f"u[{index}]", real=True)


def parameter(name: str) -> sympy.Symbol:
    """A named parameter, kept apart from the symbols above by its prefix."""
    return sympy.Symbol(f"parameter:{name}", real=True)


def parameter_values(parameters: Mapping[str, float]) -> dict[sympy.Symbol, Any]:
    """Returns the parameters' values, keyed by their symbols."""
    return {parameter(name): value for name, value in parameters.items()}
