"""What the commands share. Like them, it imports numerical libraries only when it needs them."""

import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from l1ctl.errors import FileError
from l1ctl.spec.encoding import SAVED_SUFFIXES
from l1ctl.waiting import LONG

if TYPE_CHECKING:
    from l1ctl.api.specs import Spec

NOT_CERTIFIED, DIVERGED = 3, 4
_COLOURS = {"NOT CERTIFIED": "yellow", "DO NOT APPLY": "yellow", "CERTIFIED": "green"}
_COLOURS |= {"fragile": "yellow", "NOT VERIFIED": "yellow", "VERIFIED": "green"}
_COLOURS |= dict.fromkeys(("FAILS", "DIVERGED", "EXCEEDED"), "red")
_COLOURS |= dict.fromkeys(("UNSTABLE", "OSCILLATES", "GROWS", "STOPPED"), "red")

spec_argument = click.argument("spec", type=click.Path(allow_dash=True, readable=False))
set_option = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Override a key of the spec by its dotted path. May be repeated.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a report.")
details_option = click.option("--details", is_flag=True, help="Add every figure to the report.")
plots_option = click.option("--no-plots", is_flag=True, help="Write no PNG files.")


def out_option(help: str, required: bool = False) -> Callable[[Any], Any]:
    folder = click.Path(file_okay=False, path_type=Path)
    return click.option("--out", metavar="DIR", type=folder, required=required, help=help)


def is_saved(source: str) -> bool:
    return source.lower().endswith(SAVED_SUFFIXES)


def read_spec(
    source: str,
    settings: Sequence[str],
    flags: Mapping[str, Any] | None = None,
    row: int | None = None,
) -> "Spec":
    """Read SPEC from a file, standard input or a saved run or study, and apply `flags` last."""
    from l1ctl.api.specs import Spec
    from l1ctl.spec.faults import Place, Source, located
    from l1ctl.spec.load import load_spec, parse_override

    overrides = dict(map(parse_override, settings))
    for key, value in (flags or {}).items():
        if value is not None:
            flag = "--" + key.rpartition(".")[2].replace("_", "-")
            overrides[key] = located(str(value), Place(Source(flag)))
    if is_saved(source):
        from l1ctl.api.saved import read_saved

        spec, warnings = read_saved(Path(source), row, overrides)
        warn(warnings)
    elif row is not None:
        raise FileError(f"--row needs the study.h5 of a sweep, and {source} is a spec.")
    else:
        spec = load_spec(source, overrides)
    will_draw(spec.name, *spec.plant.states, *spec.plant.inputs, *spec.plant.outputs)
    return Spec(spec)


def will_draw(*names: str) -> None:
    """Note the user's names, so that `announce` can warn of those that the plots cannot show."""
    if context := click.get_current_context(silent=True):
        context.meta.setdefault("names", []).extend(names)


def coloured(report: str) -> str:
    """The report with its verdicts in colour, which click removes unless on a terminal."""
    return re.sub(
        "|".join(_COLOURS), lambda m: click.style(m[0], _COLOURS[m[0]], bold=True), report
    )


def finish(result: str, status: int = 0) -> None:
    """Print a command's result. Its exit status stands even if the reader has gone."""
    with closed_pipe_ignored():
        click.echo(result)
    click.get_current_context().exit(status)


@contextlib.contextmanager
def closed_pipe_ignored() -> Iterator[None]:
    """Leave the block quietly if the reader of the output has gone."""
    try:
        yield
    except OSError as fault:
        # Windows says EINVAL for a closed pipe. It does for a bad file name too, but names it.
        on_windows = sys.platform == "win32" and fault.errno == errno.EINVAL and not fault.filename
        if not (isinstance(fault, BrokenPipeError) or on_windows):
            raise
        # Python would flush into the pipe once more as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_error(message: str) -> None:
    click.echo(f"{click.style('error', 'red')}: {message}", err=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{click.style('warning', 'yellow')}: {message}", err=True)


def announce(files: Sequence[Path]) -> None:
    """Name the files that were written, and warn of names that their plots cannot show."""
    if any(path.suffix in (".png", ".html") for path in files):
        from l1ctl.output.plots.glyphs import glyph_warnings

        warn(glyph_warnings(click.get_current_context().meta.get("names", ())))
    if files:
        names = ", ".join(path.name for path in files)
        click.echo(f"wrote {click.format_filename(files[0].parent)}: {names}", err=True)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A function that takes the fraction done, and shows it once the work turns out to be long."""
    if not sys.stderr.isatty():
        yield _note_if_long(label)
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, desc=label, bar_format=layout, leave=False, delay=1.0, miniters=0) as bar:

        def show(part: float) -> None:
            bar.n = part
            bar.update(0)

        yield show


def _note_if_long(label: str) -> Callable[[float], None]:
    """The same for a log, where one note after a minute shows that the command has not hung."""
    start, begun, noted = monotonic(), False, False

    def note(part: float) -> None:
        nonlocal start, begun, noted
        if not (begun or part):  # what came before was the design
            start = monotonic()
        begun = True
        if not noted and (spent := monotonic() - start) > LONG:
            noted = True
            text = f"note: still {label} after {spent:.0f} s, and about {part:.0%} done."
            click.echo(text, err=True)

    return note
