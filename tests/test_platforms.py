"""What differs on Windows and macOS, as far as it can be imitated anywhere."""

import _thread
import errno
import signal
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import CancelledError

import pytest
from locations import ROOT, SPECS
from packaging.requirements import Requirement

from l1ctl import workers
from l1ctl.spec.load import load_spec
from l1ctl.study.sweep import block, designer
from l1ctl.study.sweep.plan import plan_study


@pytest.mark.parametrize("arguments", [["example"], ["example", "mild"]])
@pytest.mark.parametrize(
    ("platform", "file", "status"), [("win32", None, 0), ("win32", "a?b", 2), ("linux", None, 2)]
)
def test_on_windows_einval_from_a_pipe_ends_quietly(arguments, platform, file, status):
    code = f"""
import sys, click
from l1ctl.cli.main import cli
def echo(text, err=False):
    if not err:
        raise OSError({errno.EINVAL}, "Invalid argument", {file!r})
    print(text, file=sys.stderr)
click.echo, sys.platform = echo, {platform!r}
cli({arguments!r}, prog_name="l1ctl", windows_expand_args=False)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "Invalid argument" in done.stderr) == (status, bool(status))


def test_ctrl_c_does_not_wait_for_a_job():
    """Like Ctrl-C on Windows, `interrupt_main` wakes no thread that waits on a lock."""
    release = threading.Event()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with workers.threads(1) as pool:
        job = pool.submit(lambda: release.wait(20))
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, _thread.interrupt_main).start()
            job.result()
        release.set()
        signal.signal(signal.SIGINT, previous)
        assert job.result()  # it was released, and did not run out of time


def test_a_block_stops_between_two_designs(monkeypatch):
    designed = []

    def watch(_):
        if designed:
            raise CancelledError

    study = plan_study(load_spec(SPECS / "mild.yaml"), {"controller.alpha": [70, 80, 90]})
    monkeypatch.setattr(
        designer._SharedDesign, "loops", lambda _, rows: designed.extend(rows) or []
    )
    with pytest.raises(CancelledError):
        block.run_block(study, range(3), watch)
    assert designed == [{"controller.alpha": 70}]


@pytest.mark.parametrize(
    ("platform", "machine", "newest"),
    [("darwin", "x86_64", "0.45.1"), ("darwin", "arm64", "0.46.0"), ("linux", "x86_64", "0.46.0")],
)
def test_only_an_intel_mac_is_held_to_the_last_llvmlite_with_its_wheel(platform, machine, newest):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    computer = {"sys_platform": platform, "platform_machine": machine}
    versions = ["0.45.0", "0.45.1", "0.46.0"]
    for wanted in map(Requirement, project["dependencies"]):
        if wanted.name == "llvmlite" and (not wanted.marker or wanted.marker.evaluate(computer)):
            versions = list(wanted.specifier.filter(versions))
    assert versions[-1] == newest
