"""A verdict promises no more than its proof gives."""

from dataclasses import replace

import pytest

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.spec.load import spec_from_mapping


@pytest.mark.parametrize(("load", "rest", "is_said"), [("cos", -2, True), ("sin", 0, False)])
def test_an_envelope_says_where_it_scales_only_a_change(load, rest, is_said):
    data = {
        "plant": {"ode": {"x": f"-x + u + 2*{load}(t)"}, "equilibrium": {"u": rest}, "poles": [-2]},
        "uncertainty": {"omega_range": [0.9, 1.1]},
        "hardware": {"saturation": {"min": -5, "max": 3}},
        "filter": {"D": "5/s"},
        "controller": {"sample_time": 0.01},
        "reference": 10,
    }
    report = " ".join(l1ctl.design_controller(l1ctl.build_spec(data)).report().split())
    assert "% of the disturbances" in report
    assert ("of their changes from t = 0" in report) == is_said


def test_an_add_on_around_an_observer_promises_nothing(tmp_path):
    """Sampled by its caller, this observer lets x1 reach 1.06, where the proved loop keeps 1.02."""
    plant = {"A": [[0, 1], [4, 0]], "B": [0, 1], "C": [1, 0], "poles": [-3, -4]}
    data = {
        "plant": plant | {"feedback": "observer"},
        "uncertainty": {"omega_range": [0.999, 1.001]},
        "controller": {"sample_time": 0.07, "theta_max": 0, "add_on": True},
        "reference": 1,
    }
    spec = l1ctl.build_spec(data)
    assert l1ctl.design_controller(spec).certified
    l1ctl.export(spec, tmp_path, prefix="c", add_on=True)
    header = (tmp_path / "c.h").read_text()
    assert "NOT CERTIFIED" in header and "|x1|" not in header


def test_the_papers_bounds_need_the_lyapunov_equation_to_hold():
    data = {"plant": {"tf": "1/(s + 1)^2"}, "uncertainty": {"omega_range": [0.9, 1.1]}}
    plants = design(spec_from_mapping(data)).plants
    assert plants.beyond_paper is None
    spoiled = replace(plants.controller, P_v=0.99 * plants.controller.P_v)
    assert "Lyapunov" in replace(plants, controller=spoiled).beyond_paper
