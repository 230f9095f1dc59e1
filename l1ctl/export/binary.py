"""An FMU's shared library, built for this machine."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

_PLATFORMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}
# A fused multiply-add would make the result depend on the processor.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fPIC", "-fvisibility=hidden")
_LONGEST_BUILD = 600  # seconds


class NoBinary(Exception):
    """Why the sources could not be built, as a clause."""


def binary_path(prefix: str) -> str:
    """Where FMI 2.0 expects the library of this platform."""
    system, suffix = _PLATFORMS.get(sys.platform, ("linux", "so"))
    return f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{prefix}.{suffix}"


def shared_library(sources: Mapping[str, str]) -> bytes:
    """Build with $CC, or else the first of cc, gcc and clang. Raises NoBinary."""
    compiler = _compiler()
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, "ascii")
        units = [name for name in sources if name.endswith(".c")]
        line = [*compiler, *_FLAGS, *units, "-lm", "-o", "unit.lib"]
        try:
            done = subprocess.run(line, cwd=folder, capture_output=True, timeout=_LONGEST_BUILD)
            if done.returncode:
                said = done.stderr.decode(errors="replace").strip().partition("\n")[0]
                raise NoBinary(f"{compiler[0]} failed ({said or f'status {done.returncode}'})")
            return Path(folder, "unit.lib").read_bytes()
        except (OSError, subprocess.TimeoutExpired) as fault:
            raise NoBinary(f"{compiler[0]} built nothing ({fault})") from None


def _compiler() -> list[str]:
    given = os.environ.get("CC", "").strip()
    try:
        choices = [shlex.split(given, posix=os.name == "posix")] if given else []
    except ValueError as fault:
        raise NoBinary(f"CC cannot be read ({fault})") from None
    for program, *options in choices or [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(program):
            return [str(Path(found).absolute()), *options]
    raise NoBinary(f"CC is {given!r}, which was not found" if given else "no C compiler was found")
