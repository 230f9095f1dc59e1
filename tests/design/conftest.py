import pytest

from l1ctl.spec.load import spec_from_mapping


@pytest.fixture
def make_spec():
    """A spec from a plant and dotted overrides. The default plant is 2/((s + 1)(s + 2))."""

    def make(plant=None, **overrides):
        plant = plant or {"A": [[0, 1], [-2, -3]], "B": [0, 2], "C": [1, 0]}
        data = {"plant": plant, "uncertainty": {"omega_range": [0.5, 1.5]}}
        return spec_from_mapping(data, {k.replace("__", "."): v for k, v in overrides.items()})

    return make
