"""Load a spec from a file, from text or from Python data, and change one by dotted keys."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from l1ctl.errors import SpecError
from l1ctl.spec import forms, limits
from l1ctl.spec.build import build_spec
from l1ctl.spec.document import BROKEN, Document, merged, read_document, read_value
from l1ctl.spec.dump import dump_spec as dump_spec
from l1ctl.spec.encoding import SAVED_SUFFIXES, check_size, decode, read_file, read_stream, tidy
from l1ctl.spec.faults import Fault, Faults, Source
from l1ctl.spec.files.reading import ARCHIVES
from l1ctl.spec.model import Spec
from l1ctl.spec.overrides import overridden
from l1ctl.spec.overrides import parse_override as parse_override
from l1ctl.spec.sources import SourcedDocument, Sources, completed, placed
from l1ctl.spec.tree import compose

Overrides = Mapping[str, Any]

_NONE: Overrides = MappingProxyType({})


def load_spec(path: str | os.PathLike[str], overrides: Overrides = _NONE) -> Spec:
    """The spec in a YAML file, or on standard input for "-". Raises SpecError."""
    if os.fspath(path) == "-":
        if sys.stdin is None:
            raise SpecError("standard input is closed; pipe a spec into it, or name a file")
        text = decode(read_stream(sys.stdin.buffer, "standard input"))
        return _from_source(Source("<stdin>", text), overrides)
    return _from_source(_source(Path(path)), overrides, tidy(Path(path).stem))


def parse_spec(text: str, overrides: Overrides = _NONE) -> Spec:
    """The spec in YAML text. Paths in it are relative to the working directory."""
    check_size(len(text), "the spec")
    return _from_source(Source("<spec>", tidy(text)), overrides)


def spec_from_mapping(data: Mapping[str, Any], overrides: Overrides = _NONE) -> Spec:
    """The spec in nested mappings of numbers, text, lists, tuples and NumPy arrays."""
    return _from_tree(data, overrides, Faults())


def with_overrides(spec: Spec, overrides: Overrides) -> Spec:
    """`spec` with keys set by dotted path; None removes one, and indices count from 1."""
    changes, faults = dict(overrides), Faults()
    inherited = Sources()
    base = _base(changes.pop("extends", None), faults, inherited, ())
    sources = inherited | getattr(spec.document, "sources", {})
    return _finished(merged(base, dict(spec.document)), changes, faults, sources)


def _source(path: Path) -> Source:
    if path.suffix.lower() in ARCHIVES:
        raise SpecError(f"{path} is no spec; name it in one, as in `plant: {{file: {path.name}}}`")
    if path.suffix.lower() in SAVED_SUFFIXES:
        raise SpecError(f"{path} is no YAML file; in Python, read a saved run with load_run")
    return Source(str(path), decode(read_file(path)), path.parent)


def _from_source(source: Source, overrides: Overrides, stem: str | None = None) -> Spec:
    faults = Faults()
    return _from_tree(compose(source, faults), overrides, faults, stem)


def _from_tree(tree: Any, overrides: Overrides, faults: Faults, stem: str | None = None) -> Spec:
    changes, sources = dict(overrides), Sources()
    if "extends" in changes and isinstance(tree, Mapping):
        tree = placed({**tree, "extends": changes.pop("extends")}, tree)
    document = _inherited(tree, faults, sources, (), stem)
    return _finished(document, changes, faults, sources)


def _finished(document: Document, changes: Overrides, faults: Faults, sources: Sources) -> Spec:
    document = overridden(document, changes, faults, sources)
    spec = build_spec(document | {"name": document.get("name") or "plant"}, faults)
    return replace(spec, document=SourcedDocument(spec.document, sources)) if sources else spec


def _inherited(
    tree: Any, faults: Faults, sources: Sources, chain: tuple[str, ...], stem: str | None = None
) -> Document:
    """A file's document laid over its base, and that over its own. `chain` holds the bases so far.

    The base is read first, since it may say how to read a data file that this one names.
    """
    base: Document = {}
    if isinstance(tree, Mapping):
        read_value("format", tree.get("format"), faults)
        base = _base(tree.get("extends"), faults, sources, chain)
    document = read_document(completed("", tree, sources), faults)
    if document.pop("extends", None) is BROKEN:
        raise faults.error()
    if stem and not document.get("name"):
        document["name"] = stem  # so that a variant is not taken for its base
    return merged(base, document)


def _base(node: Any, faults: Faults, sources: Sources, chain: tuple[str, ...]) -> Document:
    extends = read_value("extends", node, faults)
    if extends is BROKEN:
        raise faults.error()
    if extends is None:
        return {}
    path = forms.path(extends)
    try:
        source = _source(path)
        if os.path.realpath(path) in chain:
            raise SpecError(f"{path} leads back to itself; delete one extends from the cycle")
        if len(chain) == limits.EXTENDS:
            raise SpecError(f"the chain is longer than the limit of {limits.EXTENDS}; merge some")
    except SpecError as error:
        faults.add("extends", Fault(f": {error}", extends))
        raise faults.error() from None
    return _inherited(compose(source, faults), faults, sources, (*chain, os.path.realpath(path)))
