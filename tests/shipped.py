"""Designs and runs of the shipped specs, and the command as a user runs it."""

import subprocess
import sys

from click.testing import CliRunner
from locations import SPECS

from l1ctl.cli.main import cli
from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec

ACADEMIC, MILD = str(SPECS / "academic.yaml"), str(SPECS / "mild.yaml")
COMMAND = [sys.executable, "-m", "l1ctl"]


def shipped_design(name, overrides=None):
    return design(load_spec(SPECS / f"{name}.yaml", overrides or {}))


def shipped_run(name, overrides=None, adaptive=True):
    return simulate(shipped_design(name, overrides), adaptive)


def invoke(*arguments, input=None):
    """The command in this process, which is quicker. An unexpected exception fails the test."""
    return CliRunner().invoke(cli, [str(a) for a in arguments], input=input, catch_exceptions=False)


def spawn(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
