import numpy as np
import pytest
from locations import SPECS

from l1ctl.design.build import build_controller
from l1ctl.errors import DesignError
from l1ctl.spec.load import load_spec, with_overrides

DOUBLE_INTEGRATOR = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
# diag(1/(s + 1), 1/(s + 2)²)
MIXED = {
    "A": [[-1, 0, 0], [0, -2, 1], [0, 0, -2]],
    "B": [[1, 0], [0, 0], [0, 1]],
    "C": [[1, 0, 0], [0, 1, 0]],
}


def response(A, B, C, s):
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B)


def test_the_academic_example():
    c = build_controller(load_spec(SPECS / "academic.yaml"))
    np.testing.assert_allclose(c.B_bar.T, [[0.25, -1.625, 1.625]])
    np.testing.assert_allclose(c.T_z, c.B_m / 4)
    np.testing.assert_allclose(c.A_v.T @ c.P_v + c.P_v @ c.A_v, -10 * np.eye(3), atol=1e-12)
    s = 1 + 2j
    assert response(c.D.A, c.B_f, c.D.C, s).item() == pytest.approx(
        5 * (s / 4 + 1) / (s * (s / 11 + 1))
    )
    assert not c.chosen


def test_keys_that_the_controller_does_not_depend_on_reuse_it():
    spec = load_spec(SPECS / "two-input.yaml")
    varied = {"controller.gamma": 7, "uncertainty.omega": 1, "uncertainty.f": [0, 1]}
    assert build_controller(with_overrides(spec, varied)) is build_controller(spec)


def test_a_badly_scaled_plant_has_no_zeros(make_spec):
    plant = {"A": [[0, 1, 0], [0, 0, 1e4], [0, -1, -1e3]], "B": [0, 0, 1e3], "C": [1, 0, 0]}
    c = build_controller(make_spec(plant | {"lqr": {"Q": 1, "R": 1}}))
    assert len(c.Z.A) == 2
    assert max(c.residuals.values()) < 1e-12


def test_rounding_dust_in_the_plant_is_no_zero(make_spec):
    assert len(build_controller(make_spec(plant__B=[-1e-16, 2])).Z.A) == 1


def test_mixed_degrees_delay_only_the_slower_input(make_spec):
    Z = build_controller(make_spec(MIXED, filter__Z_pole=3)).Z
    np.testing.assert_allclose(response(Z.A, Z.B, Z.C, 1j) + Z.D, np.diag([1, 3 / (3 + 1j)]))


def test_a_given_interactor_may_share_a_pole_with_the_plant(make_spec):
    c = build_controller(make_spec(MIXED, filter__Z=[[2, 0], ["1/(s + 2)", "1/(s + 2)"]]))
    s = 0.3 + 1j
    Z = np.array([[2, 0], [1 / (s + 2), 1 / (s + 2)]])
    np.testing.assert_allclose(
        response(c.A_m, c.B_bar, c.C_m, s) @ Z, response(c.A_m, c.B_m, c.C_m, s), atol=1e-12
    )


def test_a_matrix_filter_needs_lags_only_where_the_interactor_has_them(make_spec):
    D = [["4/s", "1/(s*(s + 9))"], [0, "50/(s*(s + 9))"]]
    c = build_controller(make_spec(MIXED, filter__D=D, filter__Z_pole=3))
    s = 1j
    want = np.array([[4 / s, 1 / (s * (s + 9))], [0, 50 / (s * (s + 9))]]) * [1, s / 3 + 1]
    assert len(c.D.A) == 3
    np.testing.assert_allclose(response(c.D.A, c.B_f, c.D.C, s), want, atol=1e-12)


def test_a_filter_with_a_tiny_coefficient_keeps_its_meaning(make_spec):
    plant = {"A": [[0, 1, 0], [0, 0, 1], [-1, -3, -3]], "B": [0, 0, 1], "C": [1, 0, 0]}
    D = {"num": [1], "den": [1e-10, 1, 1, 0]}
    c = build_controller(make_spec(plant, filter__D=D, filter__Z_pole=2))
    for s in (1j, 1e10j):
        want = (s / 2 + 1) ** 2 / np.polyval(D["den"], s)
        assert response(c.D.A, c.B_f, c.D.C, s).item() == pytest.approx(want, rel=1e-6, abs=0)


@pytest.mark.parametrize("feedback", ["baseline", "adaptive"])
def test_repeated_poles_and_who_applies_them(make_spec, feedback):
    c = build_controller(make_spec(DOUBLE_INTEGRATOR | {"poles": [-2, -2], "feedback": feedback}))
    np.testing.assert_allclose(c.K, [[4, 4]])
    np.testing.assert_allclose(c.A_m, [[0, 1], [-4, -4]], atol=1e-12)
    np.testing.assert_array_equal(c.K_baseline, c.K * (feedback == "baseline"))


def test_poles_may_include_a_mode_that_the_input_cannot_move(make_spec):
    plant = {"A": [[1, 1], [0, -3]], "B": [1, 0], "C": [1, 0], "poles": [-3, -5]}
    np.testing.assert_allclose(np.poly(build_controller(make_spec(plant)).A_m), [1, 8, 15])


@pytest.mark.parametrize("feedback", ["baseline", "adaptive"])
@pytest.mark.parametrize("omega", [0.2, 1.0, 3.0])
def test_the_default_filter_stabilizes_a_fast_unstable_plant(make_spec, feedback, omega):
    # ẋ = 50 x + ω(u − K_baseline x), where the desired pole is only −1.
    plant = {"A": [[50]], "B": [1], "C": [1], "poles": [-1], "feedback": feedback}
    c = build_controller(make_spec(plant, uncertainty__omega_range=[0.2, 3]))
    k, F = (c.D.C @ c.D.B).item(), 51 - omega * c.K_baseline.item()
    # (s + 1)(s + ωk) − F s is the reference system's characteristic polynomial.
    assert np.roots([1, 1 + omega * k - F, omega * k]).real.max() < 0


def test_the_feedforward_skips_an_output_with_no_dc_gain(make_spec):
    c = build_controller(make_spec(plant__C=[[0, 1], [4, 0]]))
    np.testing.assert_allclose(c.K_g, [[0.25]])


def test_the_feedforward_follows_the_order_of_track(make_spec):
    c = build_controller(make_spec(MIXED, controller__track=[2, 1]))
    np.testing.assert_allclose(c.K_g, [[0, 1], [4, 0]], atol=1e-12)


def test_the_defaults_follow_the_unit_of_time(make_spec):
    slow = build_controller(make_spec())
    fast = build_controller(make_spec({"A": [[0, 1e3], [-2e3, -3e3]], "B": [0, 2e3], "C": [1, 0]}))
    assert fast.alpha == pytest.approx(1e3 * slow.alpha)
    for key, factor in {"K_v": 1e3, "B_bar": 1e3, "T_z": 1, "P_y": 1, "P_v": 1}.items():
        np.testing.assert_allclose(getattr(fast, key), factor * getattr(slow, key), atol=1e-9)


def test_a_given_margin_raises_the_default_weight(make_spec):
    assert np.linalg.eigvalsh(build_controller(make_spec(controller__epsilon_q=1e6)).Q)[0] > 1e6


@pytest.mark.parametrize(
    ("plant", "overrides", "message"),
    [
        (DOUBLE_INTEGRATOR, {}, r"not Hurwitz.* at 0, 0.*plant.lqr: \{Q: 1, R: 1\}"),
        (DOUBLE_INTEGRATOR | {"K": [-1, 0]}, {}, "plant.K.* at 1.*sign"),
        (DOUBLE_INTEGRATOR | {"lqr": {"Q": [[0, 0], [0, 1]], "R": 1}}, {}, "plant.lqr.*weight"),
        (
            None,
            {"plant__A": [[2, 0], [0, -1]], "plant__poles": [-1, -1]},
            "not reach the modes at 2",
        ),
        (None, {"plant__A": [[-2, 0], [0, -1]], "plant__poles": [-1, -1]}, "modes at -2. List"),
        (MIXED | {"C": [[1, 0, 0]]}, {}, "2 inputs but only 1 output"),
        (MIXED | {"C": [[1, 1, 0], [2, 2, 0]]}, {}, "rank-deficient"),
        (MIXED | {"B": [[1, 2], [0, 0], [1, 2]]}, {}, "rank-deficient"),
        (None, {"plant__C": [0, 1]}, "zero on the imaginary axis, at 0,"),
        (None, {"plant__C": [1, -1e-7]}, "should be exactly 0"),
        (None, {"filter__Z": 1}, "order 0 where the plant needs 1"),
        (None, {"filter__Z": "1/(s + 1)^2"}, "order 2 where the plant needs 1"),
        (None, {"filter__Z": "1/(s - 1)"}, "stable, but has poles at 1"),
        (None, {"filter__Z": "1/s"}, "stable, but has poles at 0"),
        (None, {"filter__Z": "(s + 3)/(s + 1)^2"}, "finite zeros"),
        (None, {"filter__Z": "s + 1"}, "improper"),
        (MIXED, {"filter__Z": [["1/(s + 1)", 0], [0, 1]]}, "wrong combinations"),
        (MIXED, {"filter__Z": [[1, 1], [1, 1]]}, "singular"),
        (None, {"filter__D": "1/(s + 1)^2"}, "no integrator.*factor 1/s"),
        (None, {"filter__D": "s/(s*(s + 1)^2)"}, "no integrator"),
        (None, {"filter__D": {"num": [1], "den": [1e-10, 1, 1]}}, "no integrator"),
        (MIXED, {"filter__D": [["1/(s^2 + s)"] * 2] * 2}, "only 1 of 2 directions"),
        (None, {"filter__D": "5/s"}, "relative degree 2 is enough"),
        (None, {"filter__D": "(s + 1)/s"}, "relative degree"),
        (None, {"filter__D": "5/(s*(s + 1)*(s + 2))"}, "unstable at ω = 1.2,"),
        (None, {"filter__D": "-1/(s*(s + 1))"}, "unstable at ω = 0.5,.*no ω"),
        (None, {"controller__K_v": [50, 0]}, "controller.K_v leaves"),
        (None, {"controller__Q": 2, "controller__epsilon_q": 2}, "must be below"),
        (None, {"plant__C": [[1, 0], [0, 1]], "controller__track": [2]}, r"those of \[y1\] can"),
        (None, {"plant__A": [[0, 1e200], [-2e200, -3e200]]}, "ill-conditioned.*plant.A reaches"),
        (None, {"controller__K_g": 1e308}, "controller.K_g reaches 1e"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_refusals_name_their_cause(make_spec, plant, overrides, message):
    with pytest.raises(DesignError, match=message):
        build_controller(make_spec(plant, **overrides))


def test_a_narrow_band_of_unstable_gains_is_found(make_spec):
    # s³ + (1 + ω)s² + (1 + ω)s + cω is unstable where (1 + ω)² < cω: within 0.1% of ω = 1.
    spec = make_spec(plant__C=[3, 1], filter__D="(s^2 + s + 4.000001)/(s*(s^2 + s + 1))")
    with pytest.raises(DesignError, match=r"unstable at ω = 0\.999,"):
        build_controller(spec)
