"""A tree, checked against the table of keys, as a document of plain data; and merging of those."""

from collections.abc import Callable, Mapping
from typing import Any

from l1ctl.errors import SpecError
from l1ctl.spec import forms, limits, tables
from l1ctl.spec.arrays import flat
from l1ctl.spec.faults import Fault, Faults, Text, brief, nearest, place_of
from l1ctl.spec.files.models import read_model
from l1ctl.spec.keys import FORMAT, KEYS, MODEL_SECTIONS, children
from l1ctl.spec.literals import literal, scalar

Document = dict[str, Any]

BROKEN: Any = object()  # stands in for a value whose fault is already reported

_FORMS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("text", "choice"), forms.text),
    **dict.fromkeys(("number", "integer", "step", "expression"), scalar),
    "range": forms.interval,
    "flag": forms.flag,
    "poles": forms.poles,
    "names": forms.names,
    "expressions": tables.signal,
    "table": tables.table,
    "transfer": forms.transfer,
    "saturation": forms.saturation,
}
_AFTER_COMMA = "if it follows a decimal comma, write a decimal point"
_OTHER_NAMES = {
    "A_m": "plant.A", "B_m": "plant.B", "C_m": "plant.C", "r": "reference", "Q_v": "controller.Q",
    "Ts": "controller.sample_time", "num": "plant.tf", "den": "plant.tf",
}  # fmt: skip
_IN_PARALLEL_FORM = "the gains are in parallel form, so write ki = kp/Ti and kd = kp*Td"
# What other tools call a key, in lower case, by the section in which it is written.
_REMEDIES = {
    "baseline.pid": {
        **{letter: f"did you mean k{letter}?" for letter in "pid"},
        **dict.fromkeys(("ti", "td"), _IN_PARALLEL_FORM),
        **dict.fromkeys(("tf", "tau", "filter"), "did you mean derivative_lag?"),
        "n": "write derivative_lag: 1/N for a filter N*s/(s + N), or Td/N for s/(1 + s*Td/N)",
        **dict.fromkeys(("ts", "dt", "sample_time"), "did you mean controller.sample_time?"),
    },
    **{
        section: {
            **dict.fromkeys(("ts", "dt"), f"for a discrete model, write {section}.sample_time"),
            **dict.fromkeys(("num", "den"), f"write {section}.tf as {{num: […], den: […]}}"),
        }
        for section in MODEL_SECTIONS
    },
}


def read_document(tree: Any, faults: Faults) -> Document:
    """One file's keys. A null stays None, for `merged` to remove what it inherits."""
    document = read_value("", tree, faults)
    if document is None or (not document and not faults.found):
        faults.add("", Fault("is empty; `l1ctl example academic` prints one to start from"))
    if not document or document is BROKEN:
        raise faults.error()
    return document


def read_value(key: str, node: Any, faults: Faults) -> Any:
    """The plain form of the value of a known key, or of one name under a named key."""
    if node is None:
        return None
    if place := place_of(node):
        faults.places[key] = place
    if key == "format":
        return _format(node, faults)
    try:
        if not key or (key in KEYS and KEYS[key].kind == "section"):
            return _section(key, node, faults)
        if key not in KEYS:
            return _FORMS[KEYS[_owner(key)].kind](node)
        if KEYS[key].named:
            return _named(key, node, faults)
        if KEYS[key].kind in ("matrix", "weight"):
            return forms.matrix(node, key.rpartition(".")[2])
        if KEYS[key].kind == "vector":
            return flat(forms.matrix(node, key.rpartition(".")[2]))
        return _FORMS[KEYS[key].kind](node)
    except Fault as fault:
        faults.add(key, fault)
        return BROKEN


def _format(node: Any, faults: Faults) -> int:
    """Checks the format. A wrong one is reported alone, as its keys may mean something else."""
    version = literal(str(node)) or 0
    if version != FORMAT:
        later = f"is newer than the format {FORMAT} that this l1ctl reads; upgrade l1ctl"
        faults.found.clear()
        faults.add("format", Fault(later if version > FORMAT else f"must be {FORMAT}"))
        raise faults.error()
    return FORMAT


def _owner(key: str) -> str:
    while key not in KEYS:
        key = key.rpartition(".")[0]
    return key


def _mapping(node: Any, example: str) -> Mapping[Any, Any]:
    if isinstance(node, str) and not node:
        return {}
    if not isinstance(node, Mapping):
        raise Fault(
            f"must hold keys, but is {brief(node)}; write each as in `{example}: …`, with a colon "
            "and a space",
            node,
        )
    if len(node) > limits.NAMES:
        raise Fault(f"has more than the limit of {limits.NAMES:,} keys", node)
    return node


def _section(section: str, node: Any, faults: Faults) -> Document:
    known, document = children(section), {}
    example = {"": "plant", "baseline": "tf"}.get(section) or next(iter(known))
    for name, value in _mapping(node, example).items():
        if name in known:
            document[str(name)] = read_value(known[name], value, faults)
            if isinstance(name, Text) and (value is None or isinstance(value, Mapping)):
                faults.places[known[name]] = name.place
        elif name != "$schema":
            faults.add(f"{section}.{name}".lstrip("."), unknown_key(section, name))
            if str(name).lower() in _REMEDIES.get(section, ()):
                document.setdefault("tf" if "tf" in known else "kp", BROKEN)
            elif guess := nearest(str(name), known):
                document.setdefault(guess, BROKEN)
    if section in MODEL_SECTIONS:
        name = document.pop("name", None)
        if "file" in document:
            model = _model_file(section, document.pop("file"), name, "C" in document, faults)
            if document.get("sample_time") is None and "sample_time" in model:
                document.pop("sample_time", None)
            document = model | document
        elif name:
            problem = (
                f"chooses a model in {section}.file; give both, or name the spec at the top level"
            )
            faults.add(f"{section}.name", Fault(problem))
    return document


def unknown_key(section: str, name: Any) -> Fault:
    """The fault for a key that `section` does not have, with the likeliest remedy."""
    word, known = str(name), children(section)
    elsewhere = [key for key in KEYS if key == word or key.endswith(f".{word}")]
    if section == "baseline" and word.lower() in ("kp", "ki", "kd"):
        elsewhere = [f"baseline.pid.{word.lower()}"]
    elsewhere += [_OTHER_NAMES[word]] if word in _OTHER_NAMES else []
    guess = nearest(word, known)
    if word.isdecimal():
        remedy = _AFTER_COMMA
    elif word.lower() in _REMEDIES.get(section, ()):
        remedy = _REMEDIES[section][word.lower()]
    elif ":" in word or "=" in word:
        remedy = "write `key: value`, with a space after the colon"
    elif word in KEYS and "." in word:
        remedy = f"write {word.rpartition('.')[2]} indented under {word.rpartition('.')[0]}"
    elif elsewhere and (guess or "").lower() != word.lower():
        remedy = f"did you mean {' or '.join(elsewhere)}?"
    else:
        remedy = f"did you mean {guess}?" if guess else f"the keys here are {', '.join(known)}"
    return Fault(f"is not a known key; {remedy}", name)


def _named(key: str, node: Any, faults: Faults) -> Any:
    listed = not isinstance(node, Mapping) and not (isinstance(node, str) and not node)
    if key == "plant.ode" and listed:
        rates = forms.expressions(node)
        return rates if isinstance(rates, list) else [rates]
    entries = _mapping(node, "name").items()
    for name, _ in entries:
        if isinstance(name, str) and name.isdecimal():
            raise Fault(f"has the number {name} for a name; {_AFTER_COMMA}", name)
    return {forms.text(name): read_value(f"{key}.{name}", item, faults) for name, item in entries}


def _model_file(section: str, file: Any, model: Any, has_C: bool, faults: Faults) -> Document:
    """Returns the model in a section's file, as the keys of that section that it sets."""
    if file is None or BROKEN in (file, model):
        return dict.fromkeys("ABCD", file and BROKEN)
    try:
        matrices = read_model(forms.path(file), model, has_C, section)
        for name in matrices:
            if f"{section}.{name}" not in faults.places and (place := place_of(file)):
                faults.places[f"{section}.{name}"] = place
        return matrices
    except (Fault, SpecError) as error:
        faults.add(f"{section}.file", error if isinstance(error, Fault) else Fault(f": {error}"))
        return dict.fromkeys("ABCD", BROKEN)


def merged(base: Any, change: Any) -> Any:
    """`change` laid over `base`: mappings merge, None removes a key, anything else replaces."""
    if not isinstance(change, dict):
        return change
    result = dict(base) if isinstance(base, dict) else {}
    for name, value in change.items():
        if value is None:
            result.pop(name, None)
        else:
            result[name] = merged(result.get(name), value)
    return result


def plain(value: Any) -> Any:
    """Returns a copy without the positions at which its text was written."""
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [item if type(item) is float else plain(item) for item in value]
    return str(value) if isinstance(value, str) else value
