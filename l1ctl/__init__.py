"""L1 adaptive output-feedback control: design, certify and simulate.

The names in `__all__` are the public interface; the subpackages are internal. Each name loads its
numerical libraries when it is first used, so that the command line starts fast.

The examples in their docstrings all start from this spec:

>>> import l1ctl
>>> plant = {"A": [[-1]], "B": [1], "C": [[1]]}
>>> uncertainty = {"omega_range": [0.8, 1.2], "f": "0.1*sin(t)"}
>>> spec = l1ctl.build_spec({"name": "lag", "plant": plant, "uncertainty": uncertainty})
>>> spec = spec.with_overrides({"reference": 1, "simulation.t_end": 5})
"""

import importlib
from typing import TYPE_CHECKING

from l1ctl.errors import DesignError, ExportError, FileError, L1ctlError, SpecError
from l1ctl.version import __version__

__all__ = [
    "Design",
    "DesignError",
    "ExportError",
    "Exported",
    "FileError",
    "L1ctlError",
    "Margins",
    "NormBounds",
    "Run",
    "SampledController",
    "Spec",
    "SpecError",
    "Tuning",
    "Verification",
    "__version__",
    "build_spec",
    "design_controller",
    "export",
    "l1_norm",
    "load_run",
    "load_spec",
    "margin",
    "report",
    "simulate",
    "sweep",
    "tune",
    "verify",
]

_MODULES = {
    "specs": ("Spec", "build_spec", "load_spec"),
    "designs": ("Design", "design_controller"),
    "controllers": ("SampledController",),
    "runs": ("Run", "load_run", "simulate"),
    "sweeps": ("sweep",),
    "margins": ("Margins", "margin"),
    "tuning": ("Tuning", "tune"),
    "verification": ("Verification", "verify"),
    "exports": ("Exported", "export"),
    "reports": ("report",),
    "norms": ("NormBounds", "l1_norm"),
}

if TYPE_CHECKING:
    from l1ctl.api.controllers import SampledController
    from l1ctl.api.designs import Design, design_controller
    from l1ctl.api.exports import Exported, export
    from l1ctl.api.margins import Margins, margin
    from l1ctl.api.norms import NormBounds, l1_norm
    from l1ctl.api.reports import report
    from l1ctl.api.runs import Run, load_run, simulate
    from l1ctl.api.specs import Spec, build_spec, load_spec
    from l1ctl.api.sweeps import sweep
    from l1ctl.api.tuning import Tuning, tune
    from l1ctl.api.verification import Verification, verify
else:  # hidden from type checkers, which would otherwise accept any misspelt name
    # Python binds a subpackage to its name here only as it first loads it. So load this empty one
    # now and unbind it, and `export` means the function whatever is imported later.
    importlib.import_module("l1ctl.export")
    globals().pop("export", None)

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"l1ctl.api.{module}"), name)
        raise AttributeError(f"module 'l1ctl' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
