"""The public names, and the page that documents them."""

import re
import subprocess
import sys

import pytest
from locations import ROOT, SPECS

import l1ctl

PUBLIC = {
    "Spec": {"name", "with_overrides", "to_yaml"},
    "Design": {
        *("spec", "certified", "to_dict", "report"),
        *("controller_system", "initial_state", "linear_systems", "sampled_controller"),
    },
    "SampledController": {"step", "step_add", "engage", "reset"},
    "Run": {"signals", "summary", "spec", "report", "save", "plot", "to_time_response"},
    "Margins": {"to_dict", "report", "plot"},
    "Verification": {"verified", "counterexample", "tube", "to_dict", "report", "plot"},
    "Tuning": {"met", "spec", "report", "plot"},
}
OTHERS = {
    *("load_spec", "build_spec", "design_controller", "simulate", "load_run", "sweep", "l1_norm"),
    *("NormBounds", "L1ctlError", "SpecError", "DesignError", "FileError"),
    *("export", "Exported", "ExportError", "margin", "tune", "report", "verify"),
}
PAGE = (ROOT / "docs/guides/python.md").read_text("utf-8")


def test_the_public_names_are_fixed_and_documented():
    assert set(l1ctl.__all__) == set(dir(l1ctl)) == {*PUBLIC, *OTHERS, "__version__"}
    for name in {*PUBLIC, *OTHERS}:
        assert getattr(l1ctl, name).__doc__ and name in PAGE
    for name, members in PUBLIC.items():
        kind = getattr(l1ctl, name)
        assert {member for member in vars(kind) if not member.startswith("_")} == members
        assert all(getattr(kind, member).__doc__ and member in PAGE for member in members)
    with pytest.raises(AttributeError, match="simulat"):
        l1ctl.simulat  # noqa: B018


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("", {"numpy", "scipy", "sympy", "yaml"}),
        (
            f"l1ctl.design_controller(l1ctl.load_spec({str(SPECS / 'two-input.yaml')!r}))",
            {"control", "llvmlite", "matplotlib", "h5py"},
        ),
    ],
)
def test_libraries_load_only_when_needed(code, absent):
    script = f"import sys, l1ctl\n{code}\nprint(*sys.modules)"
    assert absent.isdisjoint(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


def test_the_documented_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(block, names)
    assert names["gap"] < 1e-5
    assert (tmp_path / "results" / "outputs.png").exists()
