"""Load Matplotlib on another core while a run is made, and then draw its figures on both."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from l1ctl import workers
from l1ctl.output.recording import Recording

_PARTS = 2
_MOST_BYTES = 2**25  # of the signals; each process needs a copy


@contextlib.contextmanager
def drawing(ahead: bool) -> Iterator[Callable[[Recording, Path], list[Path]]]:
    """A function that writes the plots of a run."""
    if not (ahead and workers.cores() > 1 and workers.can_fork()):
        yield _draw
        return

    def shared(recording: Recording, folder: Path) -> list[Path]:
        if sum(values.nbytes for values in recording.signals.values()) > _MOST_BYTES:
            return _draw(recording, folder)
        jobs = [pool.submit(partial(_draw, recording, folder, k, _PARTS)) for k in range(_PARTS)]
        return [path for job in jobs for path in job.result()]

    with workers.forked(_PARTS, prepare=_load) as pool:
        yield shared


def _load() -> None:
    import l1ctl.output.plots.run  # noqa: F401
    from l1ctl.output.plots.figure import warm_up

    warm_up()


def _draw(recording: Recording, folder: Path, part: int = 0, parts: int = 1) -> list[Path]:
    from l1ctl.output.plots.run import plot_run

    return plot_run(recording, folder, part, parts)
