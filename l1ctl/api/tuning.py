"""Search for a better controller."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.output.tune_report import tune_report
from l1ctl.spec.load import with_overrides
from l1ctl.study.tune import bound


class Tuning:
    """What a search found. Get one from `tune`."""

    def __init__(self, _result: bound.TuneResult) -> None:
        self._result = _result

    @property
    def met(self) -> bool:
        """Whether `spec` meets every demand."""
        return bool(self._result.met)

    @property
    def spec(self) -> Spec:
        """The tuned spec, with every default written out; the input if nothing was better."""
        after = self._result.after
        return Spec(with_overrides(after.spec, after.chosen))

    def report(self) -> str:
        """What `l1ctl tune` prints on standard error: the figures before and after."""
        return tune_report(self._result)

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the PNG files of `l1ctl tune` into `folder`, and return their paths."""
        from l1ctl.output.tune_plots import plot_trade

        return plot_trade(self._result, Path(folder)) if self._result.trade else []

    def __repr__(self) -> str:
        return f"<l1ctl.Tuning {self._result.spec.name!r}, {'' if self.met else 'not '}met>"


def tune(
    spec: Spec | Design,
    *,
    min_delay_margin: float | None = None,
    max_gamma: float | None = None,
    pin: Iterable[str] = (),
    progress: Callable[[float], None] | None = None,
) -> Tuning:
    """Search for the tightest certified bounds. Demands that cannot be met are no error.

    The delay margin, in seconds, and Γ default to the spec's own. `pin` lists the dotted keys, or
    sections, that stay as they are.
    """
    return Tuning(
        bound.tune(
            unwrapped(spec_of(spec)),
            min_delay_margin=min_delay_margin,
            max_gamma=max_gamma,
            pinned=pin,
            progress=progress,
        )
    )
