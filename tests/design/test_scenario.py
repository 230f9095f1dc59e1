import math

import pytest
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.design.build import build_controller
from l1ctl.design.scenario import complete
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec


def completed(spec):
    return complete(spec, build_controller(spec))


@pytest.mark.parametrize("rate", [1e-3, 1, 1e3])
def test_a_lag_runs_for_five_time_constants(make_spec, rate):
    # It settles to 5% in three.
    spec = completed(make_spec({"A": [[-rate]], "B": [rate], "C": [1]}))
    assert spec.simulation.t_end == pytest.approx(5 / rate)
    assert 1000 <= spec.simulation.t_end / spec.simulation.output_dt <= 2501
    assert float(spec.reference[0]) == spec.chosen["reference"] == 1


@pytest.mark.parametrize("lag", [1e-4, 1e-10])
def test_a_fast_pole_changes_neither_the_step_nor_the_horizon(make_spec, lag):
    spec = completed(make_spec({"tf": {"num": [1], "den": [lag, 1, 1]}}))
    assert (spec.chosen["reference"], spec.simulation.t_end) == (1, pytest.approx(5))


@pytest.mark.parametrize(("C", "size"), [(1e-3, 1e-3), (1e3, 1e3), (3, 1)])
def test_the_step_keeps_the_state_of_order_one(make_spec, C, size):
    assert completed(make_spec({"A": [[-1]], "B": [1], "C": [C]})).chosen["reference"] == size


@pytest.mark.parametrize(
    ("reference", "least"),
    [
        ("step(t - 70)", 73),
        ("pulse(t, 1, 300)", 303),
        ("sin(t/50)", 200 * math.pi),
        ("sin(t^2)", 3),
    ],
)
def test_the_run_covers_the_reference(make_spec, reference, least):
    assert least <= completed(make_spec(reference=reference)).simulation.t_end <= 4 * least


def test_given_values_stay():
    spec = load_spec(SPECS / "academic.yaml")
    done = completed(spec)
    assert (done.reference, done.simulation) == (spec.reference, spec.simulation)
    assert done.chosen == spec.chosen


@pytest.mark.parametrize(("name", "final"), [("two-input", [1, 0.5]), ("unstable", [0, 0])])
def test_the_shipped_specs_reach_their_reference(name, final):
    run = simulate(design(load_spec(SPECS / f"{name}.yaml")))
    assert run.status == "ok"
    assert run.signals["y"][-1] == pytest.approx(final, abs=0.05)
