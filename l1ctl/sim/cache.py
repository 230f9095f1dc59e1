"""Compiled modules on disk. They only save time: whatever befalls them, a run goes on."""

import hashlib
import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from types import ModuleType

import numba
import platformdirs
from llvmlite import binding

# Generated modules inline these, so a change to them outdates every entry.
_INLINED = ("lookup.py", "stepper.py", "vector_math.py")
_lock = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("L1CTL_CACHE") or platformdirs.user_cache_dir("l1ctl"))


def compiled_module(source: str) -> ModuleType:
    """Run generated `source`, whose decorators compile at once and say `cache=CACHE`."""
    versions = sys.version, numba.__version__, binding.get_host_cpu_features().flatten()
    inlined = (Path(__file__).with_name(name).read_text("utf-8") for name in _INLINED)
    key = hashlib.sha256("\n".join([source, *versions, *inlined]).encode()).hexdigest()[:24]
    name = f"l1ctl_kernel_{key}"
    with _lock:
        if name not in sys.modules:
            try:
                _load_or_build(name, source, cache_folder() / key)
            except (OSError, RuntimeError):  # numba's word for a cache that it cannot write
                _execute(name, source, None)
        return sys.modules[name]


def _load_or_build(name: str, source: str, entry: Path) -> None:
    # numba runs whatever machine code it finds, so a damaged entry must never reach it.
    seal = entry / "seal"
    if seal.is_file() and seal.read_bytes() == _checksum(entry):
        _execute(name, source, entry)
        return
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent, prefix="building-") as scratch:
        draft = Path(scratch, "entry")
        draft.mkdir()
        (draft / "kernel.py").write_text(source, "utf-8")
        _execute(name, source, draft)
        (draft / "seal").write_bytes(_checksum(draft))
        if entry.exists() and not (seal.is_file() and seal.read_bytes() == _checksum(entry)):
            shutil.rmtree(entry, ignore_errors=True)
        if not entry.exists():
            draft.rename(entry)


def _checksum(entry: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(entry.rglob("*")):
        if path.is_file() and path.name != "seal":
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest().encode()


def _execute(name: str, source: str, entry: Path | None) -> None:
    module = sys.modules[name] = ModuleType(name)
    module.__dict__["CACHE"] = entry is not None
    try:
        exec(compile(source, entry / "kernel.py" if entry else name, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
