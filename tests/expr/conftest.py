import pytest

from l1ctl.expr.symbols import LAPLACE, TIME, parameter, state
from l1ctl.expr.syntax.parse import parse


@pytest.fixture(scope="session")
def read():
    """Parse with t, s, a parameter k, and three states."""
    x = [state(index) for index in range(3)]
    names = {"t": TIME, "s": LAPLACE, "k": parameter("k"), "x1": x[0], "x2": x[1], "x3": x[2]}
    return lambda text: parse(text, names, {"x": x})
