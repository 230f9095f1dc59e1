"""The function l1ctl.export."""

import subprocess
import sys

import pytest
from locations import SPECS

import l1ctl


@pytest.mark.parametrize(
    "code",
    [
        "import l1ctl.export.names\nfrom l1ctl import export",
        "from l1ctl import export\nimport l1ctl.export.names",
    ],
)
def test_the_subpackage_never_hides_the_function(code):
    check = "assert l1ctl.export is export and export.__module__ == 'l1ctl.api.exports'"
    subprocess.run([sys.executable, "-c", f"{code}\n{check}"], check=True)


def test_the_function_writes_what_the_command_writes(exported, tmp_path):
    design = l1ctl.design_controller(l1ctl.load_spec(SPECS / "two-input.yaml"))
    files, _ = l1ctl.export(design, str(tmp_path), sample_time=0.01, prefix="ctl")
    assert {file.name: file.read_text() for file in files} == {
        file.name: file.read_text() for file in exported("two-input").iterdir()
    }


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, l1ctl.SpecError, "Give sample_time"),
        ({"sample_time": 0.01, "precision": "half"}, l1ctl.SpecError, "precision"),
        ({"sample_time": 0.5}, l1ctl.ExportError, "diverged"),
    ],
)
def test_a_refusal_is_an_error_and_writes_nothing(tmp_path, options, error, message):
    spec = l1ctl.load_spec(
        SPECS / "two-input.yaml",
        {
            "controller.substeps": 1,
            "controller.gamma": 1e4,
            "controller.adapt": ["omega", "theta", "sigma"],
        },
    )
    with pytest.raises(error, match=message):
        l1ctl.export(spec, tmp_path, **options)
    assert not any(tmp_path.iterdir())
