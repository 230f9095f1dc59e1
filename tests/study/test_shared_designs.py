"""A Monte Carlo's rows share their design work, and are still what each spec gives by itself."""

import pytest
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.memo import freeze
from l1ctl.sim.grid import stable_grid
from l1ctl.sim.loop import build_loop
from l1ctl.spec.load import load_spec, parse_spec, with_overrides
from l1ctl.study.sweep.designer import row_loops
from l1ctl.study.sweep.plan import plan_study


def rows_held_against_their_specs(name, overrides=None, axes=None, samples=4):
    study = plan_study(load_spec(SPECS / f"{name}.yaml", overrides or {}), axes or {}, samples)
    rows = [*map(study.settings, range(study.runs))]
    made = row_loops(study, rows)
    for settings, (loop, certified) in zip(rows, made, strict=True):
        own = design(with_overrides(study.spec, settings))
        alone = build_loop(own)
        assert loop.design.spec == alone.design.spec
        assert (certified, loop.design.chosen) == (own.certified, own.chosen)
        assert loop.program is alone.program and loop.limit == alone.limit
        assert freeze(loop.values) == freeze(alone.values)
        assert freeze(loop.delays) == freeze(alone.delays)
        assert loop.grids.stable(1.0) == stable_grid(alone.design, 1.0)
    return made


@pytest.mark.parametrize("name", ["academic", "mild", "wing-rock", "unstable", "wood-berry"])
def test_draws_within_the_class_take_one_design(name):
    first, *others = (loop.design.ideal for loop, _ in rows_held_against_their_specs(name))
    assert all(ideal is first for ideal in others)


def drawn(low, high, **uses):
    changes = {key.replace("_", ".", 1): value for key, value in uses.items()}
    return {"parameters.k": low, "uncertainty.parameter_ranges.k": [low, high], **changes}


@pytest.mark.parametrize(
    ("name", "overrides", "axes"),
    [
        ("pendulum-nominal", {}, {}),
        ("servo", {}, {}),
        ("two-carts", {}, {}),
        ("mild", {"uncertainty.omega": "1 - 0.2*step(t - 1)"}, {}),
        ("mild", {"effects.saturation": 3}, {"controller.gamma": [50, 500]}),
        ("mild", {}, {"plant.x0.2": [0, 0.1]}),
        ("mild", {}, {"effects.input_delay": [0, 0.01]}),
        ("mild", {"effects.noise": 0.01}, {"effects.seed": [1, 2]}),
        ("mild", drawn(1e-5, 2e-3, effects_actuator_lag="k"), {}),
        ("mild", drawn(1, 3000, reference="sin(k*t)"), {}),
        ("mild", drawn(0, 3000, uncertainty_unmatched=["-k*x1", 0, 0]), {}),
        ("mild", drawn(0.8, 1, uncertainty_omega="k", requirements={"x1": ["-k", 1]}), {}),
    ],
)
def test_other_keys_and_plants(name, overrides, axes):
    designs = rows_held_against_their_specs(name, overrides, axes, samples=3)
    assert len(designs) == (6 if axes else 3)


def test_a_draw_outside_the_class_is_not_certified_by_its_neighbours():
    # The starts are drawn within the spec's rho_0, which is wider than this.
    study = plan_study(load_spec(SPECS / "mild.yaml"), {"uncertainty.rho_0": [0.7]}, 12)
    draws = [study.settings(k) for k in range(12)]
    inside = [max(abs(s[f"plant.x0.{i}"]) for i in (1, 2, 3)) <= 0.7 for s in draws]
    assert set(inside) == {True, False}
    assert [certified for _, certified in row_loops(study, draws)] == inside


def test_a_gain_outside_the_range_is_not_certified():
    designs = rows_held_against_their_specs("mild", axes={"uncertainty.omega": [1, 5]}, samples=2)
    assert [certified for _, certified in designs] == [True, True, False, False]


def test_an_ode_is_judged_at_each_rows_own_gain():
    # The true gain is 1.2 ω, so the range holds it only up to ω = 1.
    spec = parse_spec(
        "plant: {ode: {a: -a + 1.2*u}, A_m: -1, B: 1}\nreference: 1\n"
        "uncertainty: {omega_range: [0.8, 1.2], b_0: 0.2, d: 0.1, b: 0.1}"
    )
    draws = [{"uncertainty.omega": w, "uncertainty.rho_0": 0} for w in (0.8, 1.19, 0.99)]
    verdicts = [certified for _, certified in row_loops(plan_study(spec, {}, samples=1), draws)]
    assert verdicts == [True, False, True]
