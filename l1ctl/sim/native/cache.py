"""Compile generated code for this processor, and keep the result on disk.

The cache only saves time: whatever befalls it, a run goes on.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from pathlib import Path

import llvmlite
import platformdirs
from llvmlite import binding

_DIGEST_SIZE = hashlib.sha256().digest_size
_lock = threading.Lock()


class Compiled:
    """Machine code, which stays in memory as long as this object does."""

    def __init__(self, source: str, names: tuple[str, ...]) -> None:
        with _lock:
            machine = _machine()
            key = hashlib.sha256("\n".join([llvmlite.__version__, *_host(), source]).encode())
            folder = os.environ.get("L1CTL_CACHE") or platformdirs.user_cache_dir("l1ctl")
            path = Path(folder, f"{key.hexdigest()[:32]}.kernel")
            code = _read(path)
            self.was_cached = code is not None
            if code is None:
                code = machine.emit_object(_parsed(source, machine))
                _write(path, code)
            self._engine = binding.create_mcjit_compiler(_parsed("", machine), machine)
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.addresses = {name: self._engine.get_function_address(name) for name in names}


@functools.cache
def _host() -> tuple[str, str, str]:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _machine() -> binding.TargetMachine:
    """Returns a new target machine, since each engine takes ownership of its own."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu, features = _host()
    target = binding.Target.from_triple(triple)
    # The relocation model that LLVM's loader needs on each architecture.
    model = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, 2, model, "jitdefault", jit=True)


def _parsed(source: str, machine: binding.TargetMachine) -> binding.ModuleRef:
    module = binding.parse_assembly(source)
    module.triple, module.data_layout = _host()[0], str(machine.target_data)
    module.verify()
    return module


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    """Returns the cached code, or None if it is missing or damaged and so unsafe to run."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    seal, code = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    return code if seal == _seal(path, code) else None


def _write(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix="building-") as scratch:
            draft = Path(scratch, path.name)
            draft.write_bytes(_seal(path, code) + code)
            draft.replace(path)
