"""L1 added to the wing leveller of JSBSim's c172x, which shares no code with l1ctl."""

import shutil

import numpy as np
import pytest

import l1ctl

pytest.importorskip("jsbsim", reason="jsbsim is not installed; it is in the extra `simulators`")

import jsbsim_cessna as example
from add_on import CompiledAddOn, add_on


@pytest.fixture(scope="module")
def design():
    return l1ctl.design_controller(l1ctl.load_spec(example.SPEC))


@pytest.fixture(scope="module")
def l1(design, tmp_path_factory):
    return add_on(design, tmp_path_factory.mktemp("cessna"))


def test_the_aircraft_has_no_socket_and_no_log(tmp_path):
    assert example.load_aircraft(tmp_path).get_output_filename(0) == ""
    assert "SOCKET" not in (tmp_path / "c172x/c172x.xml").read_text()


def test_l1_levels_the_wings_where_the_leveller_cannot(l1):
    alone, _ = example.fly()
    bank, _ = example.fly(l1)
    # At rest the leveller's proportional term balances the trim.
    assert alone[-1] == pytest.approx(np.degrees(example.TRIM / example.KP), rel=0.1)
    assert np.linalg.norm(bank) < np.linalg.norm(alone) / 10


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_c_and_the_python_object_fly_alike(design, l1, tmp_path, monkeypatch):
    monkeypatch.setattr(example, "T_END", example.TRIM_FROM + 0.5)
    monkeypatch.setattr(shutil, "which", lambda _: None)
    interpreted = add_on(design, tmp_path)
    assert isinstance(l1, CompiledAddOn) and isinstance(interpreted, l1ctl.SampledController)
    np.testing.assert_allclose(example.fly(l1), example.fly(interpreted), atol=1e-6)
    with pytest.raises(RuntimeError, match="refused a sample"):
        l1.step_add([np.nan], [0])
