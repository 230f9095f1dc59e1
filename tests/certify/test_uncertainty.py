import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest
from locations import SPECS

from l1ctl.certify.uncertainty.bounds import uncertainty_bounds
from l1ctl.spec.load import load_spec

pytestmark = pytest.mark.filterwarnings("error")
NO_FEEDBACK = SimpleNamespace(K=np.zeros((1, 3)), K_baseline=np.zeros((1, 3)))
GAIN = np.array([[1.0, -2.0, 0.0]])
BOX = np.array([3.0, 2.0, 1.0])


def mild(overrides=(), **uncertainty):
    keys = {f"uncertainty.{key}": value for key, value in uncertainty.items()}
    return load_spec(SPECS / "mild.yaml", keys | dict(overrides))


def bounds(overrides=(), controller=NO_FEEDBACK, **uncertainty):
    return uncertainty_bounds(mild(overrides, **uncertainty), controller)


def assert_just_above(found, exact):
    assert (np.asarray(found) >= exact).all()
    assert found == pytest.approx(exact, rel=1e-12, abs=1e-14)


def test_mild():
    found = bounds()
    assert found.unknown is None
    assert found.declared == found.violations(10) == ()
    assert_just_above(found.d(100), 0.3)
    assert_just_above(found.b_0, 0.5)
    assert_just_above(found.b(100), 0.5)
    assert_just_above(found.r_max, np.array([4]))
    assert_just_above(found.magnitude(BOX), np.array([1.2]))
    assert_just_above(found.jacobian(BOX), np.array([[0.2, 0.1, 0]]))


@pytest.mark.parametrize("radius", [0.1, 2, 50])
def test_academic(radius):
    found = uncertainty_bounds(load_spec(SPECS / "academic.yaml"), NO_FEEDBACK)
    bend = 0.46 * radius * math.tanh(radius / 2) + 0.115 * (radius / math.cosh(radius / 2)) ** 2
    exact = (3 * 0.22 + 2 * 1.24) * radius + bend
    assert exact <= found.d(radius) <= 1.01 * exact
    assert_just_above(found.b_0, 2.8)
    assert found.b(radius) == pytest.approx(0.56)


def test_the_known_term_is_worst_over_omega():
    baseline = bounds(controller=SimpleNamespace(K=GAIN, K_baseline=GAIN))
    # 1 − ω lies in [−0.2, 0.3].
    assert baseline.d(9) == pytest.approx(0.5 + 0.7)
    assert baseline.magnitude(BOX) == pytest.approx([1.2 + 0.3 * 7])
    adaptive = bounds(controller=SimpleNamespace(K=GAIN, K_baseline=0 * GAIN), f="-x1")
    assert adaptive.jacobian(BOX) == pytest.approx(np.array([[0, 2, 0]]))


def test_scaling_leaves_the_known_term_and_the_original():
    whole = bounds(controller=SimpleNamespace(K=GAIN, K_baseline=0 * GAIN))
    half = whole.scaled(0.5)
    assert (half.b_0, half.b(9), half.d(9)) == pytest.approx((0.25, 0.25, 3.15))
    assert half.magnitude(BOX) == pytest.approx([0.6 + 7])
    assert (whole.d(9), whole.scaled(0).d(9), *half.r_max) == pytest.approx((3.3, 3, 4))


@pytest.mark.parametrize(("value", "slope"), [(1.5, 2), (3, 3)])
def test_a_parameter_spans_its_value_and_its_range(value, slope):
    found = bounds({"parameters": {"k": value}}, f="k*x1", parameter_ranges={"k": [1, 2]})
    assert_just_above(found.d(1), slope)


def test_a_range_reaches_the_parameters_that_depend_on_it():
    parameters = {"cubed": "doubled^3", "doubled": "2*k", "k": 0.1}
    found = bounds({"parameters": parameters}, f="cubed*x1", parameter_ranges={"k": [0, 5]})
    assert_just_above(found.d(1), 1000)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"uncertainty.f": "sign(x1)"}, "sign"),
        ({"uncertainty.f": "step(t - 1)"}, "jump"),
        ({"uncertainty.f": "0.01*t"}, "f(0, t)"),
        ({"uncertainty.f": "t*x1"}, "∂f/∂x"),
        ({"uncertainty.f": "sin(t^2)"}, "∂f/∂t"),
        ({"uncertainty.f": "1/(x1 - 0.5)"}, "singular"),
        ({"uncertainty.f": "atan2(x1, -1)"}, "singular"),
        ({"reference": "t"}, "uncertainty.r_max"),
    ],
)
def test_unknown_gives_the_reason(overrides, reason):
    assert reason in bounds(overrides).unknown


def test_a_reference_may_jump():
    found = bounds({"reference": "step(t - 1) - 3*pulse(t, 2, 3)"})
    assert found.unknown is None
    assert found.r_max == pytest.approx([2])


@pytest.mark.parametrize("f", ["1/(x1 - 5)", "atan2(x2, x1 + 5)", "atan(tan(0.3*x1))"])
def test_a_distant_singularity_only_limits_the_radius(f):
    found = bounds(f=f)
    assert found.unknown is None
    assert found.d(4) < math.inf == found.d(6)


@pytest.mark.parametrize("radius", [0, 1e200, 1e308, math.inf])
@pytest.mark.parametrize("declared", [{}, {"b_0": 1}])
def test_extreme_radii_give_no_nan(radius, declared):
    controller = SimpleNamespace(K=GAIN, K_baseline=GAIN)
    found = bounds(controller=controller, f="x1*x2 + x3^2*sin(t)", **declared).scaled(2)
    assert min(found.d(radius), found.b(radius)) >= 0
    assert found.magnitude(np.full(3, radius)) >= 0


def test_one_declaration_widens_every_bound_to_the_class():
    found = bounds(b_0=2)
    assert found.declared == ("b_0",)
    assert found.magnitude(BOX) == pytest.approx([0.3 * 3 + 2])
    assert found.jacobian(BOX) == pytest.approx(np.full((1, 3), 0.3))
    found = bounds(controller=SimpleNamespace(K=GAIN, K_baseline=0 * GAIN), d="1 + delta", b=7)
    assert found.d(3) == pytest.approx(4 + 3)
    assert found.magnitude(BOX) == pytest.approx([4 * 3 + 0.5 + 7])
    assert found.time_rate(BOX) == pytest.approx([7])


def test_a_declaration_with_no_sensible_value_is_infinite():
    found = bounds(d="5 - delta", b="sqrt(5 - delta)")
    assert found.d(6) == found.b(6) == math.inf


def test_an_ode_needs_all_three_declarations_and_the_known_term_is_added():
    def without_f(**declared):
        spec = mild(**declared)
        spec = dataclasses.replace(spec, uncertainty=dataclasses.replace(spec.uncertainty, f=None))
        return uncertainty_bounds(spec, SimpleNamespace(K=GAIN, K_baseline=GAIN))

    assert "declare uncertainty.b_0, uncertainty.b" in without_f(d=1).unknown
    found = without_f(b_0=1, d=2, b=3)
    assert found.unknown is None
    # |1 − ω| ≤ 0.3, ‖K‖ = 3 and |K|·BOX = 7.
    assert (found.d(5), *found.magnitude(BOX)) == pytest.approx((2 + 0.3 * 3, 7 + 0.3 * 7))


def test_exact_declarations_are_not_violated():
    assert bounds(b_0=0.5, d=0.3, b=0.5, r_max=4).violations(100) == ()
    kinked = bounds(f="max(x1, 0) + min(x1, 0) + sign(x2)*x2", d=2)
    assert kinked.violations(1) == ()
    assert kinked.violations_along(np.zeros(1), np.zeros((1, 3)), np.zeros((1, 1))) == ()


@pytest.mark.parametrize(
    ("declared", "sentence"),
    [
        ({"b_0": 0.4}, "uncertainty.b_0 is declared as 0.4, but ‖f(0, t)‖ reaches 0.5"),
        ({"d": 0.25}, "uncertainty.d is declared as 0.25, but ‖∂f/∂x‖ reaches 0.3"),
        ({"b": 0.4}, "uncertainty.b is declared as 0.4, but ‖∂f/∂t‖ reaches 0.5"),
        ({"r_max": 3}, "uncertainty.r_max is declared as 3, but ‖r‖ reaches 4"),
        ({"f": "sign(x1)", "d": 1, "b": 1}, "uncertainty.d is declared as 1, but f jumps by 2"),
        ({"f": "pulse(t, 7.001, 7.002)", "b": 9}, "declared as 9, but f jumps by 1 at t = 7.00"),
        ({"f": "2*(x1 - 0.01)/abs(x1 - 0.01)", "d": 0, "b": 0}, "f jumps by 4"),
        ({"f": "0.1*atan2(x1, -1)", "d": 1, "b": 0}, "f jumps by 0.628319"),
        ({"f": "0.3*atan(tan(x1))", "d": 0.3, "b": 0}, "f jumps by 0.942478"),
        ({"f": "0.5*tanh(1e5*(x1 - 0.7))", "d": 0.3}, "but ‖∂f/∂x‖ reaches 50000"),
        ({"f": "0.1*log(x1 - 100)", "b_0": 1, "d": 1, "b": 0}, "f has no value at t = 0"),
        ({"f": "x2/sqrt(x2^2)", "b_0": 1, "d": 1, "b": 0}, "f has no value at t = 0"),
    ],
)
def test_violations(declared, sentence):
    (found,) = bounds(**declared).violations(10)
    assert sentence in found.text


def test_a_short_late_pulse_in_the_reference_is_found():
    (found,) = bounds({"reference": "1 + 100*pulse(t, 30.15, 30.16)"}, r_max=1).violations(10)
    assert "‖r‖ reaches 101 at t = 30.1" in found.text


def test_a_declaration_is_proved_where_the_derived_bound_is_no_larger():
    assert bounds(b_0=0.5, d=0.3, b=0.5, r_max=4).unproved(100) == ()
    # ‖∂f/∂x‖ = 2δ.
    assert bounds(f="x1^2", d=4).unproved(2) == ()
    assert bounds(f="x1^2", d="delta^2").unproved(3) == ()
    assert bounds(f="x1^2", d="delta^2").unproved(3, 1) == ("d",)
    # True, as √3 is exact, but the intervals give 3.
    loose = bounds(f="norm(x)", d=1.74)
    assert (loose.unproved(5), loose.violations(5)) == (("d",), ())


def test_a_declared_d_bounds_a_whole_row():
    controller = SimpleNamespace(K=GAIN, K_baseline=0 * GAIN)
    assert bounds(controller=controller, d=2).change(BOX)(BOX) == pytest.approx([2 * 3 + 7])
    assert bounds().change(BOX)(BOX) == pytest.approx([0.2 * 3 + 0.1 * 2])


def test_violations_depend_on_where_the_state_goes():
    found = bounds({"reference": 1}, f="x1^2 + sign(x2 - 3)", d=4, b=0, r_max=1)
    assert found.violations(2) == ()
    t = np.linspace(0, 1, 11)
    assert found.violations_along(t, np.outer(t, [2, 2, 0]), t[:, None]) == ()
    slope, reference = found.violations_along(t, np.outer(t, [3, 0, 0]), 2 * t[:, None])
    assert "reaches 6 at t = 1" in slope.text and slope.key == "uncertainty.d"
    assert "reaches 2 at t = 1" in reference.text and reference.key == "uncertainty.r_max"
    assert "jumps by" in found.violations_along(t, np.outer(t, [0, 4, 0]), t[:, None])[0].text


def test_bounds_are_shared_only_where_they_agree():
    first = uncertainty_bounds(mild(), NO_FEEDBACK)
    assert uncertainty_bounds(mild({"controller.gamma": 5}, omega=1), NO_FEEDBACK) is first
    assert uncertainty_bounds(mild(f="x1"), NO_FEEDBACK).d(1) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_samples_of_a_two_input_uncertainty_stay_within_the_bounds(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(-2, 2, 3)
    K, box = random.normal(size=(2, 3)), random.uniform(0.1, 5, 3)
    texts = [f"{a}*x1*x2/(1 + x3^2) + {b}*t*exp(-t)*x1", f"{c}*norm(x)*sin(t) + sat(x2) + 1"]
    spec = mild()
    f = tuple(mild(f=text).uncertainty.f[0] for text in texts)
    spec = dataclasses.replace(spec, uncertainty=dataclasses.replace(spec.uncertainty, f=f))
    found = uncertainty_bounds(spec, SimpleNamespace(K=K, K_baseline=K))
    x, t = random.uniform(-1, 1, (3, 2000)) * box[:, None], random.uniform(0, 8, 2000)
    omega = random.choice([0.7, 0.9, 1.2], 2000)

    def total(x, t):
        first = a * x[0] * x[1] / (1 + x[2] ** 2) + b * t * np.exp(-t) * x[0]
        second = c * np.linalg.norm(x, axis=0) * np.sin(t) + np.clip(x[1], -1, 1) + 1
        return np.array([first, second]) + (1 - omega) * (K @ x)

    h = 1e-7
    slopes = np.abs([total(x + h * e[:, None], t) - total(x, t) for e in np.eye(3)]) / h
    assert (np.abs(total(x, t)).max(axis=1) <= found.magnitude(box)).all()
    assert (found.jacobian(box) + 1e-5 >= slopes.max(axis=2).T).all()
    assert slopes.sum(axis=0).max() <= found.d(box.max()) + 1e-5
    assert (np.abs(total(x, t + h) - total(x, t)).max(1) / h <= found.time_rate(box) + 1e-5).all()
