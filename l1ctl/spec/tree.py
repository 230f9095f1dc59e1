"""YAML text to a tree of mappings, lists and uninterpreted scalars that know their places."""

import re
from typing import Any

import yaml
from yaml.scanner import ScannerError

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.encoding import UNREADABLE
from l1ctl.spec.faults import SHOWN, Fault, Faults, Place, Source, Text, located
from l1ctl.spec.pasted import COLUMNS

NULLS = ("null", "Null", "NULL", "~")

_TAB_INDENT = re.compile(r"^ *(\t)[ \t]*(?:[^\s:#%]+ *:|- )", re.MULTILINE)
_COLUMNS = re.compile(rf"(?:^|(?<=: )) *{COLUMNS.pattern} *$", re.MULTILINE)
_COMMENT = re.compile(r"\s[#%].*")
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")}
_REMEDIES = {
    "mapping values are not allowed": "line this key up with its neighbours, put a space after "
    "each key's colon, and quote any value that holds ': '",
    "could not find expected ':'": "write each line as `key: value`, with a space after the "
    "colon, and indent a line that continues a value",
    "while parsing a flow": "close the bracket, separate its entries with commas, and quote an "
    "entry such as 'diag([1 2])'",
    "while scanning a quoted": "close the quote",
    "while scanning a double": "use single quotes around text with a backslash",
    **dict.fromkeys(("'%'", "a directive"), "start a comment with #, not with %"),
    "'`'": "delete the ``` lines around the spec",
    "<alias>": "a matrix cannot be multiplied as a whole, so scale each entry",
    "nesting": "a spec needs no more than six levels",
}
_LANDMARK = re.compile(
    r"""(?P<numbers>\d[-+\d.eE, ]*\d) | (?P<comment>(?<=\s)[#%].*)
    | (?P<yaml>[{}"'] | :\s | (?<=[\[,])\ *[&*!])
    | (?P<open>\[) | (?P<close>\](?:\.?')?)""",
    re.VERBOSE,
)
_SEMICOLON = re.compile(r" *;")


class Items(list[Any]):
    place: Place


class Pairs(dict[str, Any]):
    place: Place


def compose(source: Source, faults: Faults) -> Any:
    """The one document in `source`: Pairs, Items, Text, or None for null."""
    tab = _TAB_INDENT.search(source.text)
    if tab and not source.text.lstrip().startswith("{"):  # JSON may use tabs
        message = "this line is indented with a tab, which YAML forbids; indent with spaces"
        raise SpecError(Place(source, tab.start(1)).show(message))
    try:
        return _Composer(source, faults).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(source, error) from None
    except (ValueError, OverflowError):
        message = "an escape such as \\U names no character; use single quotes around the text"
        raise SpecError(f"{source.name}: {message}") from None


def _syntax_error(source: Source, error: yaml.MarkedYAMLError) -> SpecError:
    account = f"{error.context}: {error.problem}"
    remedy = next(
        (remedy for sign, remedy in _REMEDIES.items() if sign in account),
        "check the indentation, and quote a value that starts with a bracket or a symbol; in a "
        "matrix, write any arithmetic in each entry, and leave out a leading |",
    )
    # An opening that is never closed shows only lines later.
    unclosed = re.search("a flow|a quoted|simple key", error.context or "")
    mark = (error.context_mark if unclosed else None) or error.problem_mark
    place = Place(source, mark.index if mark else 0)
    return SpecError(place.show(f"not valid YAML ({error.problem}); {remedy}"))


class _Composer:
    """Builds the tree from the parser's events, counting what aliases would expand to."""

    def __init__(self, source: Source, faults: Faults) -> None:
        self.source, self.faults = source, faults
        # The colon after Octave's "Columns 1 through 6" would make it a key.
        text = _COLUMNS.sub(lambda head: head[0].replace(":", " "), source.text)
        self.events = _Scanner(text.replace("\t", " "))
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = self.characters = self.aliases = 0

    def document(self) -> Any:
        trees = []
        while self.events.check_event():
            if isinstance(self.events.get_event(), yaml.DocumentStartEvent):
                trees.append(self.node("", 0))
            if len(trees) > 1 and trees.pop() != "":
                message = "holds a second YAML document; delete the --- line, or split the file"
                raise SpecError(f"{self.source.name} {message}")
        return trees[0] if trees else located("", Place(self.source))

    def node(self, key: str, depth: int) -> Any:
        event = self.events.get_event()
        place = Place(self.source, event.start_mark.index)
        values, characters = self.values, self.characters
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor, place)
        if event.tag and event.tag not in _TAGS:
            raise SpecError(place.show("a spec takes no YAML tags; delete it, or quote the value"))
        if depth > limits.NESTING:
            message = f"nested deeper than the limit of {limits.NESTING}; {_REMEDIES['nesting']}"
            raise SpecError(place.show(message))
        self.spend(1, len(getattr(event, "value", "")), place)
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event, key)
        else:
            node = self.collection(isinstance(event, yaml.MappingStartEvent), key, depth + 1)
            node.place = place
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - values, self.characters - characters
        return node

    def collection(self, mapping: bool, key: str, depth: int) -> Pairs | Items:
        table, items, names = Pairs(), Items(), dict[str, Text]()
        while not self.events.check_event(yaml.CollectionEndEvent):
            node = self.node(key, depth)
            if not mapping:
                items.append(None if _is_null(node) else node)
                continue
            if not isinstance(node, Text):
                raise SpecError(node.place.show("a key must be a name; write `key: value`"))
            inner = f"{key}.{node}".lstrip(".")
            value = self.node(inner, depth)
            if node in names:
                lines = f"on lines {names[node].place.line()} and {node.place.line()}"
                self.faults.add(inner, Fault(f"is given twice, {lines}; keep one", node))
                if len(self.faults.found) > SHOWN:
                    raise self.faults.error()
            else:
                names[node], table[node] = node, None if _is_null(value) else value
        self.events.get_event()
        return table if mapping else items

    def scalar(self, event: Any, key: str) -> Text:
        start, end = event.start_mark.index, event.end_mark.index
        if event.style in ("|", ">"):
            start = self.source.text.find("\n", start, end) + 1 or end
        elif event.style:
            start, end = start + 1, end - 1
        written = self.source.text[start:end]
        # JSON escapes a character past U+FFFF as two halves.
        value = event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        text = located(value, Place(self.source, start, value))
        text.bare = not event.style
        if "\n" in written and "\\" not in written:
            text.unfolded = located(written, Place(self.source, start, written))
        if UNREADABLE in written and UNREADABLE in _COMMENT.sub("", written):
            message = (
                "holds a character that is not UTF-8 text; retype it, or save the file as UTF-8"
            )
            place = Place(self.source, start + written.index(UNREADABLE))
            raise SpecError(place.show(f"{key or 'this line'} {message}"))
        return text

    def alias(self, anchor: str | None, place: Place) -> Any:
        if anchor not in self.anchors:
            message = (
                f"*{anchor} is an alias with no anchor before it; define it, or quote the value"
            )
            raise SpecError(place.show(message))
        self.aliases += 1
        if self.aliases > limits.ALIASES:
            message = f"more than the limit of {limits.ALIASES:,} aliases; use parameters instead"
            raise SpecError(place.show(message))
        node, values, characters = self.anchors[anchor]
        self.spend(values, characters, place)
        return node

    def spend(self, values: int, characters: int, place: Place) -> None:
        self.values += values
        self.characters += characters
        if self.values > limits.VALUES or self.characters > limits.FILE_BYTES:
            message = (
                f"the spec passes the limit of {limits.VALUES:,} values or "
                f"{limits.FILE_BYTES >> 20} MiB, with any aliases expanded; "
                "keep large matrices in .csv, .mat or .npz files"
            )
            raise SpecError(place.show(message))


def _is_null(node: Any) -> bool:
    return isinstance(node, Text) and node.bare and node in NULLS


def _end_of_list(text: str, start: int) -> int | None:
    """The end of the list that opens at `start`, or None if YAML has to read it."""
    depth = 0
    for match in _LANDMARK.finditer(text, start):
        if match.lastgroup == "yaml":
            break
        depth += (match.lastgroup == "open") - (match.lastgroup == "close")
        if depth == 0:
            semicolon = _SEMICOLON.match(text, match.end())
            return (semicolon or match).end()
    return None


class _Scanner(yaml.SafeLoader):
    """PyYAML's scanner, changed so that a plain bracketed list is one scalar.

    MATLAB's separators then reach `lists.split` as typed. A comma in parentheses splits nothing.
    """

    def fetch_flow_sequence_start(self) -> None:
        start = self.get_mark()
        if self.flow_level > limits.NESTING:
            raise ScannerError(problem=f"nesting deeper than {limits.NESTING}", problem_mark=start)
        end = _end_of_list(self.buffer, self.pointer)
        if end is None:
            super().fetch_flow_sequence_start()
            return
        self.save_possible_simple_key()
        self.allow_simple_key = False
        value = self.buffer[self.pointer : end]
        if "\n" in value:
            self.forward(len(value))
        else:  # a long log stands on one line, and PyYAML steps through it slowly
            self.pointer, self.index, self.column = (
                at + len(value) for at in (self.pointer, self.index, self.column)
            )
        self.tokens.append(yaml.ScalarToken(value, True, start, self.get_mark()))

    def scan_plain(self) -> yaml.ScalarToken:
        first = last = super().scan_plain()
        parts = [first.value]
        depth = first.value.count("(") - first.value.count(")")
        while self.flow_level and depth > 0 and self.peek() == ",":
            self.forward()
            self.scan_to_next_token()
            last = super().scan_plain()
            parts.append(last.value)
            depth += last.value.count("(") - last.value.count(")")
        return yaml.ScalarToken(", ".join(parts), True, first.start_mark, last.end_mark)
