"""Discrete models: their sample time, and the continuous plant that one stands for."""

from collections.abc import Iterator
from contextlib import contextmanager

from l1ctl.errors import DesignError
from l1ctl.spec.faults import Fault
from l1ctl.spec.files.models import SampledMatrix
from l1ctl.spec.values import Values


def model_period(values: Values, section: str) -> float | None:
    """The sample time of the plant's or the baseline's model; None where that is continuous."""
    key = f"{section}.sample_time"
    period: float | None = values.number(key)
    for name in "AB":
        matrix = values.raw(f"{section}.{name}")
        if not (isinstance(matrix, SampledMatrix) and values.sound(key)):
            continue
        if period is None:
            values.refuse(f"{section}.{name}", f": {matrix.question(section)}")
            values.depend_on(f"{section}.{name}")
        elif period and matrix.seconds and abs(period - matrix.seconds) > 1e-6 * period:
            values.refuse(
                key,
                f"is {period:g}, but {matrix.stated}; make them agree. The controller's own "
                "period is controller.sample_time",
            )
    values.depend_on(key)
    return period or None


@contextmanager
def converting(where: str = "") -> Iterator[None]:
    """Turns a failure to find the continuous plant into a fault of the key being read."""
    try:
        yield
    except DesignError as error:
        raise Fault(
            f"has no form in continuous time{where}: {error}. If it is continuous already, "
            "replace plant.sample_time by controller.sample_time"
        ) from None
