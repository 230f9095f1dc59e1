import pytest

from l1ctl.errors import SpecError
from l1ctl.spec.load import parse_override, parse_spec

PLANT = """\
plant:
  A: [[0, 1], [-1, -1.4]]
  B: [0, 1]
uncertainty:
  omega_range: [0.5, 2]
"""


@pytest.fixture(scope="session")
def load():
    """A second-order plant, or `text`, with overrides written as on the command line."""

    def load(*assignments, text=PLANT):
        return parse_spec(text, dict(map(parse_override, assignments)))

    return load


@pytest.fixture(scope="session")
def refusal(load):
    """The message with which `load` refuses the same arguments."""

    def refusal(*assignments, text=PLANT):
        with pytest.raises(SpecError) as caught:
            load(*assignments, text=text)
        return str(caught.value)

    return refusal
