"""Every reason is true of its plant, and every remedy that is named works when it is followed."""

import re
from dataclasses import replace

import pytest
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.defaults.remedies import remedies
from l1ctl.spec.load import load_spec, spec_from_mapping

# A heated block behind a late valve, with a filter of its own so that no test waits for a design.
HEATER = {
    "parameters": {"gain": 1, "lag": 1},
    "plant": {"inputs": ["power"], "ode": {"heat": "(gain*power - heat)/lag"}, "C": 1},
    "uncertainty": {"omega_range": [0.8, 1.2]},
    "hardware": {"input_delay": 0.1},
    "filter": {"D": "2/s"},
    "controller": {"sample_time": 0.05, "adapt": ["sigma"]},
    "reference": 1,
}
ADAPTING = {"controller.adapt": ["omega", "theta", "sigma"]}


def designed(changes):
    return design(spec_from_mapping(HEATER, changes))


def test_a_noise_bound_is_named_where_it_certifies():
    (reason,) = designed({"hardware.noise": 0.01}).reasons
    size, key = re.search(r"within \[(.+)\], state that in (\S+)", reason.text).groups()
    assert designed({"hardware.noise": 0.01, key: float(size)}).certified


def test_a_noise_bound_is_not_named_where_it_would_not():
    changes = {"hardware.noise": 0.01, "hardware.saturation": 0.5}
    assert "noise_bound" not in designed(changes).why_not_certified
    assert not designed(changes | {"hardware.noise_bound": 0.03}).certified


def test_the_set_that_is_named_is_large_enough():
    (reason,) = designed({"controller.sigma_max": 0.01}).reasons
    key, size = re.search(r"raise (\S+) to (\S+)", reason.text).groups()
    assert designed({key: float(size)}).certified


def test_holding_the_gain_estimate_is_named_where_it_helps():
    changes = ADAPTING | {"uncertainty.omega_range": [0.3, 2.5], "hardware.input_delay": 0.15}
    failed = designed(changes)
    assert "ω̂" in failed.envelope.why.text
    (remedy,) = remedies(failed)
    assert designed(changes | remedy.settings).certified


def test_a_plain_filter_is_named_where_noise_leaves_a_designed_one_no_envelope():
    failed = design(load_spec(SPECS / "f16.yaml"))
    assert failed.envelope.why.key == "hardware.noise"
    (remedy,) = remedies(failed)
    assert design(load_spec(SPECS / "f16.yaml", remedy.settings)).envelope.scale > 0.01


def test_the_default_set_does_not_limit_an_envelope():
    curved = designed({"plant.ode": {"heat": "power - heat + heat^3"}, "reference": 5})
    wide = replace(curved, adaptation=replace(curved.adaptation, sigma_max=1e9))
    assert curved.envelope.scale == wide.envelope.scale > 0


def test_nothing_is_named_for_an_unstable_loop():
    failed = designed(ADAPTING | {"effects.input_delay": 3})
    assert (failed.envelope.why.key, remedies(failed)) == ("loop.stable", [])


def test_a_linear_plant_is_not_called_nonlinear():
    failed = designed({"plant.ode": {"heat": "power - (1 + 30*sin(t))*heat"}})
    assert "the way in which the ODE changes in time" in failed.why_not_certified
    curved = designed({"plant.ode": {"heat": "power - heat + heat^3"}, "reference": 5})
    assert "nonlinear terms" in curved.why_not_certified


@pytest.mark.parametrize(("limit", "is_quoted"), [(1, True), (0.001, False)])
def test_a_bound_far_past_its_limit_is_not_quoted(limit, is_quoted):
    text = designed({"hardware.saturation": limit}).why_not_certified
    assert ("only bounded by" in text) == is_quoted
    assert "l1ctl" not in text


def test_a_class_has_no_empty_clause():
    covers = designed({"reference": 0}).guarantee.covers
    assert "a start at rest" in covers
    assert not any(text.endswith("≤ 0") for text in covers)
