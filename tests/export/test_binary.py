"""The FMU's library on other platforms, which are stood in for."""

import os
import sys
from types import SimpleNamespace

import pytest

from l1ctl.export import fmu


def pretend(monkeypatch, system, platform, bits=64):
    monkeypatch.setattr(fmu, "sys", SimpleNamespace(platform=system, maxsize=2 ** (bits - 1) - 1))
    monkeypatch.setattr(fmu, "sysconfig", SimpleNamespace(get_platform=lambda: platform))


@pytest.mark.parametrize(
    ("system", "platform", "bits", "path"),
    [
        ("linux", "linux-x86_64", 64, "linux64/c.so"),
        ("linux", "linux-i686", 32, "linux32/c.so"),
        ("linux", "linux-aarch64", 64, "aarch64-linux/c.so"),
        ("linux", "linux-armv7l", 32, "aarch32-linux/c.so"),
        ("linux", "linux-riscv64", 64, "riscv64-linux/c.so"),
        ("win32", "win-amd64", 64, "win64/c.dll"),
        ("win32", "win32", 32, "win32/c.dll"),
        ("win32", "win-arm64", 64, "aarch64-windows/c.dll"),
        ("darwin", "macosx-14.0-arm64", 64, "darwin64/c.dylib"),
    ],
)
def test_the_library_is_filed_under_its_own_processor(monkeypatch, system, platform, bits, path):
    pretend(monkeypatch, system, platform, bits)
    assert fmu.binary_path("c") == f"binaries/{path}"
    assert bool(fmu.platform_warnings()) == ("-" in path)


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for cl is a script")
@pytest.mark.parametrize("named", [False, True])
def test_windows_builds_with_cl_and_its_own_flags(monkeypatch, tmp_path, named):
    (folder := tmp_path / "Program Files").mkdir()
    (folder / "cl").write_text(
        f"#!{sys.executable}\nimport sys\n"
        "with open(sys.argv[-1].removeprefix('/Fe'), 'w') as out: out.write(' '.join(sys.argv[1:]))"
    )
    (folder / "cl").chmod(0o755)
    pretend(monkeypatch, "win32", "win-amd64")
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("CC", f'"{folder / "cl"}" /W3' if named else "")
    line = fmu.shared_library({"a.c": "", "a.h": ""}).decode().split()
    assert {"/LD", "a.c"} <= set(line) and ("/W3" in line) == named
    assert not any(word.startswith("-") for word in line)
