"""The finished blocks of a sweep, kept on disk as they come, so that a stopped sweep can resume."""

import base64
import contextlib
import json
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from l1ctl.arrays import Array
from l1ctl.output.data import plain
from l1ctl.output.files import digest, writing
from l1ctl.study.sweep.plan import Study
from l1ctl.study.sweep.result import BlockResult
from l1ctl.study.sweep.run import run_study
from l1ctl.version import __version__


class Journal:
    """A file with one line of JSON for each block. Its name is a digest of the study."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study = study
        self.path = folder / f"unfinished-{digest(study, __version__)}.jsonl"

    def resumed(
        self, jobs: int | None, scheduler: str | None
    ) -> Generator[BlockResult, None, None]:
        """All of the study's blocks in order: those that were kept, then the rest as they end."""
        done = 0
        for block in self._kept():
            done += 1
            yield block
        with contextlib.closing(run_study(self.study, jobs, scheduler, skip=done)) as fresh:
            for number, block in enumerate(fresh, done):
                self._add(number, block)
                yield block

    def _add(self, number: int, block: BlockResult) -> None:
        envelope = {name: _packed(values) for name, values in block.envelope.items()}
        entry = {"block": number, "rows": block.rows, "chosen": block.chosen}
        line = json.dumps(plain(entry) | {"envelope": envelope})
        # The first line break ends any line that a kill cut short.
        with writing(self.path), self.path.open("ab", buffering=0) as file:
            file.write(f"\n{line}\n".encode())

    def discard(self) -> None:
        with writing(self.path):
            self.path.unlink(missing_ok=True)

    def _kept(self) -> Iterator[BlockResult]:
        """The blocks on disk, less lines cut short and any that a concurrent sweep repeated."""
        wanted = 0
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            for line in file:
                try:
                    entry = json.loads(line)
                    if entry["block"] != wanted:
                        continue
                    block = BlockResult(
                        entry["rows"],
                        {k: _unpacked(*v) for k, v in entry["envelope"].items()},
                        {int(row): values for row, values in entry["chosen"].items()},
                    )
                except (ValueError, KeyError, TypeError):
                    continue
                wanted += 1
                yield block


def _packed(values: Array) -> tuple[tuple[int, ...], str]:
    """An array's shape and its bytes as text, which is much quicker than printing decimals."""
    return values.shape, base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(shape: list[int], text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)
