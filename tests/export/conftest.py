import functools
import shutil
import subprocess

import pytest
from click.testing import CliRunner
from locations import SPECS

from l1ctl.cli.main import cli

WARNINGS = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
COMPILERS = {
    "c": ["gcc", "-std=c99", "-Wdouble-promotion", "-Wconversion", "-Wshadow"],
    "optimized": ["gcc", "-std=c99", "-O2"],
    "c++": ["g++", "-std=c++11", "-x", "c++"],
    "sanitized": ["gcc", "-std=c99", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}
SAMPLE_TIMES = {"academic": 0.002, "pendulum-uncertain": 0.002, "two-input": 0.01}


@pytest.fixture(scope="session")
def command():
    def run(spec, *arguments):
        arguments = ["export", str(SPECS / f"{spec}.yaml"), *map(str, arguments)]
        return CliRunner().invoke(cli, arguments, catch_exceptions=False)

    return run


@pytest.fixture(scope="session")
def exported(command, tmp_path_factory):
    """The folder of a shipped spec's export, with the prefix ctl."""

    @functools.cache
    def export(spec, *arguments):
        folder = tmp_path_factory.mktemp(spec)
        fixed = ["--sample-time", SAMPLE_TIMES[spec], "--out", folder, "--prefix", "ctl"]
        result = command(spec, *fixed, *arguments)
        assert result.exit_code == 0, result.output
        return folder

    return export


@pytest.fixture
def compile_c(tmp_path):
    def run(*arguments, kind="c"):
        compiler, *flags = COMPILERS[kind]
        if not shutil.which(compiler):
            pytest.skip(f"{compiler} is not installed")
        line = [compiler, *WARNINGS, *flags, *arguments, "-lm", "-o", tmp_path / "built"]
        return subprocess.run(line, capture_output=True, text=True, check=False)

    return run


@pytest.fixture
def run_c(compile_c, tmp_path):
    def run(*arguments, kind="c"):
        built = compile_c(*arguments, kind=kind)
        assert built.returncode == 0, built.stderr
        return subprocess.run([tmp_path / "built"], capture_output=True, text=True, check=False)

    return run
