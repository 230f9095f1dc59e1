"""The exported C as an FMI 2.0 co-simulation unit."""

import io
import itertools
import uuid
import zipfile
from dataclasses import dataclass

from l1ctl.export.binary import NoBinary, binary_path, platform_warnings, shared_library
from l1ctl.export.calls import Signal, whole_calls
from l1ctl.export.names import xml_text
from l1ctl.export.render import controller_files
from l1ctl.export.templating import Target

# The plant's states and inputs can share their names with other signals.
_NAME_STARTS = {"x": "state_", "actuator": "measured_"}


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
    """The inputs in the order of the call, the outputs, and then the estimates."""
    call, taken = whole_calls(target.design)[0], set[str]()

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
    return [*sensors, *others, *outputs, *logged]
