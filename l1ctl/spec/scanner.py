"""PyYAML's scanner, taught the two habits of engineers that YAML would break up.

A bracketed list with no quotes, mappings or aliases in it becomes one scalar, so that MATLAB's
separators reach `lists.split` as typed. Elsewhere, a comma inside parentheses splits nothing.
"""

import re

import yaml
from yaml.scanner import ScannerError

from l1ctl.spec import limits

_LANDMARK = re.compile(
    r"""(?P<numbers>\d[-+\d.eE, ]*\d) | (?P<comment>(?<=\s)[#%].*)
    | (?P<yaml>[{}"'] | :\s | (?<=[\[,])\ *[&*!])
    | (?P<open>\[) | (?P<close>\](?:\.?')?)""",
    re.VERBOSE,
)
_SEMICOLON = re.compile(r" *;")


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


class Scanner(yaml.SafeLoader):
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
