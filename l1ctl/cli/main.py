"""The `l1ctl` command, and what becomes of a failure."""

import atexit
import gc
import io
import os
import sys
from typing import Any

import click

from l1ctl.cli.common import closed_pipe_ignored, print_error
from l1ctl.cli.design import design
from l1ctl.cli.example import example, schema
from l1ctl.cli.export import export
from l1ctl.cli.margin import margin
from l1ctl.cli.plot import plot
from l1ctl.cli.report import report
from l1ctl.cli.simulate import simulate
from l1ctl.cli.sweep import sweep
from l1ctl.cli.tune import tune
from l1ctl.cli.verify import verify
from l1ctl.errors import L1ctlError
from l1ctl.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with closed_pipe_ignored():
                return super().invoke(ctx)
            ctx.exit(0)
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)
        except (L1ctlError, OSError) as fault:
            message = str(fault)
        except MemoryError:
            message = "out of memory. Lengthen simulation.output_dt, or lower --jobs."
        print_error(message)
        raise click.exceptions.Exit(BAD_INPUT)


@click.group(
    cls=_Commands,
    commands=[design, simulate, sweep, margin, tune, verify, export, report, plot, example, schema],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="l1ctl")
def cli() -> None:
    """Design, certify, simulate and export L1 adaptive output-feedback controllers.

    SPEC is a YAML file, - for standard input, or a run.h5 that l1ctl wrote.

    \b
    Example:
      l1ctl example academic | l1ctl simulate -

    \b
    Shell completion (also zsh_source and fish_source):
      eval "$(_L1CTL_COMPLETE=bash_source l1ctl)"
    """


def main() -> None:
    # The matrices are small: more threads only cost time, and would compete with a sweep's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' objects last. Searching them for cycles, as they load and again at exit,
    # would only slow a short command.
    gc.set_threshold(250_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    cli(prog_name="l1ctl")
