"""`plant.absolute` and `plant.wrap` change how y and r are written, and nothing in the loop."""

import numpy as np
import pytest

import l1ctl

HEATER = {
    "plant": {
        "ode": {"heat": "4*u - (heat - 20)/100"},
        "equilibrium": {"x": [200], "hold": "outputs"},
        "poles": [-1],
    },
    "uncertainty": {"omega_range": [0.8, 1.2]},
    "filter": {"D": "8/s"},
    "reference": 5,
    "simulation": {"t_end": 10},
}
ABSOLUTE = {"plant.absolute": True, "reference": 205}
DIAL = {
    "plant": {"A": 0, "B": 1, "poles": [-1], "wrap": {"y": 360}},
    "uncertainty": {"omega_range": [0.8, 1.2]},
    "filter": {"D": "8/s"},
    "simulation": {"t_end": 10},
}


def changed(data, changes):
    return l1ctl.build_spec(data).with_overrides(changes)


def test_an_absolute_run_is_the_same_run_from_another_origin():
    moved, absolute = (l1ctl.simulate(changed(HEATER, changes)) for changes in ({}, ABSOLUTE))
    for name, values in moved.signals.items():
        origin = 200 * (name == "r" or name.startswith("y"))
        assert absolute.signals[name] == pytest.approx(values + origin), name
    assert absolute.signals["y"] == pytest.approx(absolute.signals["x"])
    assert absolute.summary["certified"] == moved.summary["certified"]
    for run in (moved, absolute):
        assert "heat ends at 205" in " ".join(run.report().split())
    again = l1ctl.simulate(absolute.spec)
    assert again.signals["y"] == pytest.approx(absolute.signals["y"], rel=1e-12)


def test_a_default_reference_is_written_as_it_is_read():
    run = l1ctl.simulate(changed(HEATER, ABSOLUTE | {"reference": None}))
    assert 200 < run.signals["r"][-1, 0] < 211
    assert l1ctl.simulate(run.spec).signals["r"] == pytest.approx(run.signals["r"])


@pytest.mark.parametrize(("highest", "status"), [(207, "proved"), (204, "broken")])
def test_a_requirement_on_y_is_absolute_too(highest, status):
    changes = {"requirements.y": [199, highest], "simulation.t_end": 3}
    assert l1ctl.verify(changed(HEATER, ABSOLUTE | changes)).to_dict()["status"] == status


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({"reference": 200}, True),
        ({"reference": "210*step(t - 1)"}, True),
        ({"reference": 20}, False),
        ({"reference": 200, "plant.absolute": False}, False),
        (ABSOLUTE, False),
    ],
)
def test_a_reference_that_looks_absolute_gets_a_warning(changes, warns):
    warnings = l1ctl.design_controller(changed(HEATER, changes)).to_dict()["warnings"]
    assert any("plant.absolute" in text for text in warnings) == warns


@pytest.mark.parametrize(("start", "goal", "end"), [(170, -170, 190), (0, 350, -10), (0, 730, 10)])
def test_a_set_point_is_taken_by_the_shorter_way(start, goal, end):
    signals = l1ctl.simulate(changed(DIAL, {"plant.x0": start, "reference": goal})).signals
    assert signals["r"] == pytest.approx(np.full_like(signals["r"], end))
    assert signals["y"][-1] == pytest.approx(end, abs=0.1)
    assert signals["y_m"][-1] == pytest.approx(end, abs=0.1)


def test_a_proof_covers_an_angle_only_while_unwrapping_changes_nothing():
    small, large, continuous = (
        l1ctl.design_controller(changed(DIAL, changes)).to_dict()
        for changes in (
            {"reference": 20},
            {"reference": 100},
            {"reference": 100, "plant.wrap": None},
        )
    )
    assert small["certified"] and small["guarantee"]["x_max"][0] < 90
    assert continuous["certified"] and not large["certified"]
    assert [reason["key"] for reason in large["reasons"]] == ["plant.wrap"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["plant.wrap={x3: 1}"], "is no output"),
        (["plant.C=[1 0]", "plant.wrap={x2: 1}"], "is no output"),
        (["plant.wrap={x1: 0}"], "must be positive"),
        (["plant.wrap={x1: 1, y1: 1}"], "a second time"),
        (["plant.wrap={x1: 360}", "plant.x0=[350, 0]"], "within half a period"),
        (["plant.wrap={y1: 1}", "plant.C=[1 0; 0 1; 1 1]"], "follows from the other outputs"),
    ],
)
def test_refused_angles(refusal, settings, cause):
    assert cause in refusal(*settings)
