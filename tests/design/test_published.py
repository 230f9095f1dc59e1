"""The published models, from a spec with little more than the plant."""

import numpy as np
import pytest
from locations import published_plant
from published_plants import falls, minimal_spec, tracking_errors, with_small_uncertainty

from l1ctl.certify.sharp.box import sharp_problem
from l1ctl.defaults.choose import design
from l1ctl.design.build import build_controller
from l1ctl.design.factored import factored
from l1ctl.design.filter_summary import filter_summary
from l1ctl.design.request import request_of
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import with_overrides

MINIMUM_PHASE = [
    "compleib_ac11_ccv_aircraft",
    "compleib_ac17_l1011_simo",
    "compleib_ac1_aircraft",
    "compleib_ac3_l1011_lateral",
    "compleib_ags_gas_turbine",
    "compleib_psm_power_system",
    "compleib_rea1_chemical_reactor",
    "compleib_tg1_turbogenerator",
    "ctdsx_ammonia_reactor",
    "ctdsx_distillation11",
    "ctdsx_distillation8",
    "ctdsx_double_integrator",
    "ctdsx_hydraulic",
    "ctdsx_j100_engine",
    "ctdsx_l1011",
    "ctdsx_magnetic_tape",
    "ctdsx_pendula3",
    "ctdsx_ship_heading",
    "ctms_aircraft_pitch",
    "quadtank_mp",
]


def rotated(model, seed):
    rng = np.random.default_rng(seed)
    A, B, C = (np.array(model[key], float) for key in "ABC")
    U, V = (np.linalg.qr(rng.normal(size=(k, k)))[0] for k in B.shape)
    return {"A": U.T @ A @ U, "B": U.T @ B @ V, "C": C @ U}


@pytest.mark.parametrize("name", MINIMUM_PHASE)
def test_it_designs_in_any_rotation(name):
    model = published_plant(name)
    plain = build_controller(minimal_spec(model))
    for c in (plain, *(build_controller(minimal_spec(rotated(model, seed))) for seed in (0, 1))):
        assert len(c.Z.A) == len(plain.Z.A)
        assert max(c.residuals.values()) < 1e-8
        assert np.linalg.eigvals(c.A_v).real.max() < 0
        np.testing.assert_allclose(c.W @ c.C_m @ c.B_bar, np.eye(len(c.W)), atol=1e-6)


@pytest.mark.parametrize("name", MINIMUM_PHASE)
def test_the_chosen_values_rebuild_the_controller(name):
    spec = minimal_spec(published_plant(name))
    first = build_controller(spec)
    second = build_controller(with_overrides(spec, first.chosen))
    assert not second.chosen
    for key in ("T_z", "B_bar", "K_v", "P_v", "P_y", "Q", "K_g", "B_f", "alpha", "epsilon_q"):
        np.testing.assert_allclose(getattr(second, key), getattr(first, key), rtol=1e-9)
    np.testing.assert_allclose(second.D.A, first.D.A, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "zero"), [("compleib_he2_ah64", 0.6633), ("pvtol", 14.364), ("quadtank_nmp", 0.01278)]
)
def test_a_plant_with_an_unstable_zero_follows_its_reference(name, zero):
    made = design(with_overrides(minimal_spec(published_plant(name)), {"filter.order": 4}))
    assert filter_summary(made).unstable_zeros[0] == pytest.approx((zero, 0), 1e-4)
    assert simulate(made).behaviour == "settles"


def test_the_airliner_has_seven_unstable_zeros():
    shared = factored(request_of(minimal_spec(published_plant("ctdsx_b767"))))
    assert len(shared.all_pass.A) == 7


@pytest.mark.parametrize("name", ["ctdsx_double_integrator", "ctdsx_ship_heading", "quadtank_mp"])
def test_it_tracks_closer_as_gamma_grows(name):
    errors = tracking_errors(with_small_uncertainty(minimal_spec(published_plant(name))))
    assert falls(errors)
    assert errors[-1] < errors[0] / 10


def test_all_are_certified_near_the_bound_on_their_reference_system():
    ratios = []
    for name in MINIMUM_PHASE:
        spec = minimal_spec(published_plant(name))
        f = ["0.1*sin(t) + 0.05*tanh(x1)"] * len(spec.plant.inputs)
        found = design(
            with_overrides(spec, {"uncertainty.omega_range": [0.7, 1.3], "uncertainty.f": f})
        )
        assert found.loop.applies, name
        if (reference := sharp_problem(found.plants).reference_box) is not None:
            ratios.append(found.loop.box["x"].max() / reference[: len(found.controller.A_m)].max())
    assert len(ratios) >= 19 and np.median(ratios) < 1.1
