"""Search for a better controller."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec
from l1ctl.errors import SpecError
from l1ctl.output.reports.tracking import tracking_report
from l1ctl.output.reports.tune import tune_report
from l1ctl.spec.load import with_overrides
from l1ctl.study.tune.bound.result import TuneResult
from l1ctl.study.tune.bound.run import tune_for_bound
from l1ctl.study.tune.tracking.result import TrackingResult, tune_for_tracking


class Tuning:
    """What a search found. Get one from `tune`.

    Examples
    --------
    >>> l1ctl.design_controller(l1ctl.tune(spec).spec).certified
    True
    """

    def __init__(self, _result: TuneResult | TrackingResult) -> None:
        self._result = _result

    @property
    def met(self) -> bool:
        """Whether `spec` meets every demand. For tracking, a default demand may have given way."""
        return bool(self._result.met)

    @property
    def spec(self) -> Spec:
        """The tuned spec, with every default written out; the input if nothing was better."""
        result = self._result
        after = result.after.design if isinstance(result, TrackingResult) else result.after
        return Spec(with_overrides(after.spec, after.chosen))

    def report(self) -> str:
        """What `l1ctl tune` prints on standard error: the figures before and after."""
        if isinstance(self._result, TrackingResult):
            return tracking_report(self._result)
        return tune_report(self._result)

    def plot(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the PNG files of `l1ctl tune`.

        Parameters
        ----------
        folder : path
            It is made if it does not exist.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        >>> l1ctl.tune(spec).plot("plots")[0].name
        'trade.png'
        """
        from l1ctl.output.plots.tune import plot_tracking, plot_trade

        if isinstance(self._result, TrackingResult):
            return plot_tracking(self._result, Path(folder))

        return plot_trade(self._result, Path(folder)) if self._result.trade else []

    def __repr__(self) -> str:
        return f"<l1ctl.Tuning {self._result.spec.name!r}, {'' if self.met else 'not '}met>"


def tune(
    spec: Spec | Design,
    *,
    goal: Literal["bound", "tracking"] = "bound",
    min_delay_margin: float | None = None,
    max_gamma: float | None = None,
    min_gain_margin: float | None = None,
    min_phase_margin: float | None = None,
    max_noise: float | None = None,
    max_noise_gain: float | None = None,
    max_u: float | None = None,
    max_substeps: int | None = None,
    pin: Iterable[str] = (),
    progress: Callable[[float], None] | None = None,
) -> Tuning:
    """Search for a better controller. Its margins are the whole loop's worst over the ranges.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    goal : "bound" or "tracking"
        The tightest certified bounds, or the closest tracking of the desired response.
    min_delay_margin : float, optional
        The least delay margin, in seconds.
    max_gamma : float, optional
        The greatest Γ, for "bound" only.
    min_gain_margin, min_phase_margin : float, optional
        A factor, and degrees. These and the demands below are for "tracking" only.
    max_noise, max_noise_gain, max_u : float, optional
        The RMS of the noise in u, its peak gain, and the peak of the whole input.
    max_substeps : int, optional
        The most substeps in each sample.
    pin : iterable of str
        The dotted keys, or sections, that stay as they are.
    progress : callable, optional
        It is called with the fraction that is done.

    Returns
    -------
    Tuning
        A demand that cannot be met is a result, not an error.

    Examples
    --------
    >>> l1ctl.tune(spec).met
    True
    """
    given = spec_of(spec)
    limits: dict[str, float | None] = {
        "gain_margin": min_gain_margin,
        "phase_margin": min_phase_margin,
        "noise": max_noise,
        "noise_gain": max_noise_gain,
        "u": max_u,
        "substeps": max_substeps,
    }
    if goal == "tracking":
        if max_gamma is not None:
            raise SpecError(
                "tuning for tracking never raises Γ, so it takes no greatest Γ; to keep the "
                "controller cheap, limit its substeps"
            )
        limits["delay_margin"] = min_delay_margin
        return Tuning(tune_for_tracking(given, limits, pin, progress))
    if goal != "bound":
        raise SpecError(f"the goal of a tuning is 'bound' or 'tracking', not {goal!r}")
    if stray := [name.replace("_", " ") for name, limit in limits.items() if limit is not None]:
        raise SpecError(
            f"a demand on {stray[0]} belongs to tuning for tracking; add `--for tracking`, or "
            "goal='tracking' in Python"
        )
    return Tuning(
        tune_for_bound(
            given,
            min_delay_margin=min_delay_margin,
            max_gamma=max_gamma,
            pinned=pin,
            progress=progress,
        )
    )
