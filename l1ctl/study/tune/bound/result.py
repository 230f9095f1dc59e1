"""What a search for the tightest bound found."""

from dataclasses import dataclass

from l1ctl.certify.assess import Assessed
from l1ctl.spec.model import Spec
from l1ctl.study.margin.filter_loop import bandwidth
from l1ctl.study.tune.bound.delay import DelayMargins
from l1ctl.study.tune.bound.scale import Certifiable


@dataclass(frozen=True)
class TradePoint:
    """The tuned design with its filter faster or slower, and its sets sized anew."""

    bandwidth: float  # rad/s
    delay_margin: float  # seconds: the whole linear loop's, at the worst
    bound: float | None  # the search's estimate of the largest x_max; None for no box


@dataclass(frozen=True)
class TuneResult:
    """The outcome of tuning. `after` is the input, defaults stated, if nothing was better."""

    met: bool  # a certificate holds for `after`, and so does each demand
    reason: str | None  # why not, or why the input was kept
    before: Assessed
    after: Assessed
    margins_before: DelayMargins
    margins_after: DelayMargins
    trade: tuple[TradePoint, ...] = ()
    f_scale: Certifiable | None = None
    rho_0_scale: Certifiable | None = None

    @property
    def spec(self) -> Spec:
        return self.after.spec

    @property
    def bandwidths(self) -> tuple[float, float]:
        """The filter's bandwidth, before and after, in rad/s."""
        before, after = (bandwidth(d.controller.D, d.spec.omega) for d in (self.before, self.after))
        return before, after
