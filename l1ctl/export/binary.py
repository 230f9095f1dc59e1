"""An FMU's shared library, built for this machine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from pathlib import Path

# A fused multiply-add would make the result depend on the processor.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fvisibility=hidden")
_MICROSOFT_FLAGS = ("/nologo", "/O2", "/fp:precise", "/LD")
_LONGEST_BUILD = 600  # seconds


class NoBinary(Exception):
    """Why the sources could not be built, as a clause."""


def binary_path(prefix: str) -> str:
    """Where the library of this platform goes in the archive."""
    suffix = {"win32": "dll", "cygwin": "dll", "darwin": "dylib"}.get(sys.platform, "so")
    return f"binaries/{_platform_folder()}/{prefix}.{suffix}"


def platform_warnings() -> list[str]:
    folder = _platform_folder()
    if "-" not in folder:
        return []
    return [
        f"FMI 2.0 names no folder for this platform, so the FMU's library is in binaries/{folder}. "
        "A tool that does not look there has to build the sources."
    ]


def _platform_folder() -> str:
    """FMI 2.0's name for a Mac or an x86, and otherwise processor-system, as in FMI 3.0."""
    bits = 64 if sys.maxsize > 2**32 else 32
    if sys.platform == "darwin":
        return f"darwin{bits}"
    system = "windows" if sys.platform == "win32" else sys.platform.rstrip("0123456789")
    processor = sysconfig.get_platform().rpartition("-")[2].lower()
    if re.fullmatch(r"x86_64|amd64|i\d86|win32", processor) and system in ("windows", "linux"):
        return f"{'win' if system == 'windows' else system}{bits}"
    return f"{f'aarch{bits}' if processor.startswith(('arm', 'aarch')) else processor}-{system}"


def shared_library(sources: Mapping[str, str]) -> bytes:
    """Build with $CC, or else the first of cc, gcc, clang and Windows' cl. Raises NoBinary."""
    compiler = _compiler()
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, "ascii")
        line = _build_line(compiler, [name for name in sources if name.endswith(".c")], "unit.dll")
        try:
            done = subprocess.run(line, cwd=folder, capture_output=True, timeout=_LONGEST_BUILD)
            if done.returncode:
                # cl reports on standard output, after the name of each file.
                lines = (done.stderr + done.stdout).decode(errors="replace").strip().splitlines()
                said = [text for text in lines if "error" in text] or lines
                reason = said[0] if said else f"status {done.returncode}"
                raise NoBinary(f"{compiler[0]} failed ({reason})")
            return Path(folder, "unit.dll").read_bytes()
        except (OSError, subprocess.TimeoutExpired) as fault:
            raise NoBinary(f"{compiler[0]} built nothing ({fault})") from None


def _build_line(compiler: list[str], units: list[str], library: str) -> list[str]:
    if Path(compiler[0]).stem.lower() in ("cl", "clang-cl"):
        return [*compiler, *_MICROSOFT_FLAGS, *units, f"/Fe{library}"]
    # Windows needs neither of these, and its clang refuses both.
    unix = [] if sys.platform == "win32" else ["-fPIC", "-lm"]
    return [*compiler, *_FLAGS, *units, *unix, "-o", library]


def _compiler() -> list[str]:
    given, windows = os.environ.get("CC", "").strip(), sys.platform == "win32"
    if not given:
        choices = [["cc"], ["gcc"], ["clang"], *[["cl"]] * windows]
    elif shutil.which(given):  # a path, which may hold spaces
        choices = [[given]]
    else:
        try:
            choices = [[word.strip('"') for word in shlex.split(given, posix=not windows)]]
        except ValueError as fault:
            raise NoBinary(f"CC cannot be read ({fault})") from None
    for program, *options in choices:
        if path := shutil.which(program):
            return [str(Path(path).absolute()), *options]
    raise NoBinary(f"CC is {given!r}, which was not found" if given else "no C compiler was found")
