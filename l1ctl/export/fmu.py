"""The exported C as an FMI 2.0 co-simulation unit, with a library built for this machine."""

import io
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from l1ctl.export.calls import Signal
from l1ctl.export.names import xml_text
from l1ctl.export.render import controller_files
from l1ctl.export.templating import Target

# The plant's states and inputs can share their names with other signals.
_NAME_STARTS = {"x": "state_", "actuator": "measured_", "baseline": "baseline_", "added": "added_"}
# A fused multiply-add would make the result depend on the processor.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fvisibility=hidden")
_MICROSOFT_FLAGS = ("/nologo", "/O2", "/fp:precise", "/LD")
_LONGEST_BUILD = 600  # seconds


@dataclass(frozen=True)
class Variable:
    """A real variable. Its value reference is its place in the list."""

    name: str
    causality: str
    description: str
    start: float | None = None


def fmu_archive(target: Target) -> tuple[bytes, list[str]]:
    """The unit, and a warning where it holds no binary that every tool would find."""
    p, sources = target.prefix, controller_files(target)
    variables = _variables(target)
    guid = uuid.uuid5(uuid.NAMESPACE_OID, ascii((sources, variables)))
    context = {"variables": variables, "guid": f"{{{guid}}}"}
    sources[f"{p}_fmu.c"] = target.render("fmu.c", **context)
    sources[f"{p}_fmi2.h"] = target.render("fmi2.h")
    files: dict[str, str | bytes] = {
        "modelDescription.xml": target.render("modelDescription.xml", **context),
        "documentation/index.html": target.render("fmu.html", **context),
        **{f"sources/{name}": text for name, text in sources.items()},
    }
    warnings = []
    try:
        files[binary_path(p)] = shared_library(sources)
        warnings += platform_warnings()
    except NoBinary as fault:
        warnings.append(
            f"the FMU holds its sources but no binary, since {fault}. Name a C compiler in the "
            "environment variable CC and export again, or let the importing tool build the sources."
        )
    image = io.BytesIO()
    with zipfile.ZipFile(image, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # with no date, so that an export can be repeated
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return image.getvalue(), warnings


def _variables(target: Target) -> list[Variable]:
    """The inputs in the order of the call, the outputs, the estimates, and those to engage."""
    call, taken = target.calls[0], set[str]()

    def unique(label: str) -> str:
        text = xml_text(label).strip() or "signal"
        choices = itertools.chain([text], (f"{text}_{k}" for k in itertools.count(2)))
        taken.add(name := next(name for name in choices if name not in taken))
        return name

    def entries(signal: Signal, causality: str) -> list[Variable]:
        return [
            Variable(
                unique(_NAME_STARTS.get(signal.name, "") + label),
                causality,
                f"{signal.name}[{k}]: {note or signal.meaning}",
                float(signal.rest[k]) if causality == "input" else None,
            )
            for k, (label, note) in enumerate(zip(signal.labels, signal.notes, strict=True))
        ]

    # The plant's own names have the first choice.
    sensors, outputs = entries(call.inputs[0], "input"), entries(call.output, "output")
    others = [variable for signal in call.inputs[1:] for variable in entries(signal, "input")]
    each = range(1, len(outputs) + 1)
    estimates = ["omega_hat", *(f"{name}_hat{j}" for name in ("theta", "sigma") for j in each)]
    logged = [Variable(unique(name), "local", "an adaptive estimate") for name in estimates]
    switch = "while this is not zero, the unit follows the plant; then it takes over with no bump"
    engaging = [Variable(unique("engage"), "input", switch, 0.0)]
    if not call.adds:
        meaning = "the command that the plant is under, while engage is not zero"
        engaging += (
            Variable(unique(f"engage_{label}"), "input", meaning, float(rest))
            for label, rest in zip(call.output.labels, call.output.rest, strict=True)
        )
    return [*sensors, *others, *outputs, *logged, *engaging]


class NoBinary(Exception):
    """The sources could not be built. The message says why, as a clause."""


def binary_path(prefix: str) -> str:
    """Returns the path in the archive for this platform's library."""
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
