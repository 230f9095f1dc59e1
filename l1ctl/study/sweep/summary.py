"""What a Monte Carlo says: how often the loop works, its worst run, and which draws matter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from l1ctl.arrays import Array
from l1ctl.study.sweep.plan import Study
from l1ctl.study.sweep.result import EXCESS, NEAREST

CONFIDENCE = 0.95
_FEWEST_FOR_INFLUENCE, _MOST_BINS = 30, 10
_CHANCE = 0.01  # that any key is named although none matters
_LEAST_INFLUENCE, _MOST_NAMED = 0.02, 3


@dataclass(frozen=True)
class Share:
    """`count` of `runs` independent draws."""

    count: int
    runs: int

    @property
    def interval(self) -> tuple[float, float]:
        """The Clopper–Pearson interval for the share among all possible draws."""
        k, n, tail = self.count, self.runs, (1 - CONFIDENCE) / 2
        low = scipy.special.betaincinv(k, n - k + 1, tail) if k else 0.0
        high = scipy.special.betaincinv(k + 1, n - k, 1 - tail) if k < n else 1.0
        return float(low), float(high)


@dataclass(frozen=True)
class Summary:
    """The draws at one point of the grid: the one with the most failures, then the worst run."""

    point: Mapping[str, float]
    settle: Share
    keep: Share | None  # the requirements, if there are any
    worst: Mapping[str, Any] | None  # its row; None if every run was refused
    influence: Mapping[str, float]  # the part of the ranking's variance that each key explains


def summarize(study: Study, columns: Mapping[str, Any]) -> Summary:
    """Sum up a Monte Carlo from its columns, with those of `NOTES`. A refused run has failed."""
    settles, keeps = columns["behaviour"] == "settles", columns[EXCESS] <= 0
    has_requirements = bool(study.spec.requirements)
    works = settles & keeps if has_requirements else settles
    size = np.nan_to_num(columns[EXCESS if has_requirements else "tracking_error"], nan=0.0)
    ran = columns["status"] != "refused"
    ranks = _ranks(ran, columns["status"] == "diverged", ~settles, size)

    # All points meet the same draws, so runs of different points are not independent.
    failures, highest = (~works).reshape(-1, study.samples), ranks.reshape(-1, study.samples)
    first = study.samples * int(np.lexsort((highest.max(axis=1), failures.sum(axis=1)))[-1])
    rows = np.arange(first, first + study.samples)
    judged = rows[ran[rows]]
    worst = judged[ranks[judged].argmax()] if judged.size else None
    draws = {key: columns[key][judged] for key, _, _ in study.drawn}
    return Summary(
        {key: study.settings(first)[key] for key, _ in study.axes},
        Share(int(settles[rows].sum()), study.samples),
        Share(int(keeps[rows].sum()), study.samples) if has_requirements else None,
        None if worst is None else {name: values[worst] for name, values in columns.items()},
        influence(draws, _ranks(ranks[judged])),
    )


def _ranks(*keys: Any) -> Array:
    """Each run's place in the order of `keys`, of which the first counts most. Ties share one."""
    order = np.lexsort(keys[::-1])
    is_new = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    ranks = np.zeros(len(order))
    ranks[order[1:]] = np.cumsum(is_new)
    return ranks


def influence(draws: Mapping[str, Array], outcome: Array) -> dict[str, float]:
    """The part of the outcome's variance that each key explains alone, largest first.

    That is the correlation ratio over bins of the key, less what chance gives. It also sees a key
    that does harm at both ends. Keys that an F test cannot tell from chance are left out.
    """
    n, shares = len(outcome), {}
    if n < _FEWEST_FOR_INFLUENCE or not np.ptp(outcome):
        return {}
    centred, bins = outcome - outcome.mean(), min(_MOST_BINS, n // 10)
    for key, values in draws.items():
        groups = np.array_split(centred[values.argsort(kind="stable")], bins)
        ratio = sum(len(group) * group.mean() ** 2 for group in groups) / (centred @ centred)
        by_chance = scipy.special.betainc((n - bins) / 2, (bins - 1) / 2, max(0.0, 1 - ratio))
        share = 1 - (1 - ratio) * (n - 1) / (n - bins)
        if np.ptp(values) and by_chance < _CHANCE / len(draws) and share >= _LEAST_INFLUENCE:
            shares[key] = float(share)
    return dict(sorted(shares.items(), key=lambda item: -item[1])[:_MOST_NAMED])


def summary_lines(summary: Summary, replay: str) -> Iterator[str]:
    """The summary in words. `replay` is the command that repeats a row, less its number."""
    if summary.point:
        values = ", ".join(f"{key} = {value:g}" for key, value in summary.point.items())
        yield f"At the worst point of the grid, {values}:"
    yield _share_line(summary.settle, "settle")
    if summary.keep:
        yield _share_line(summary.keep, "keep the requirements")
    if row := summary.worst:
        yield f"The worst is row {row['row']}, which {_fault(row)}. To replay it:"
        yield f"  {replay} {row['row']}"
    if summary.influence:
        named = ", ".join(f"{key} ({share:.0%})" for key, share in summary.influence.items())
        yield f"What matters most, by the part of the runs' ranking that it explains: {named}."
    elif summary.settle.runs >= _FEWEST_FOR_INFLUENCE:
        yield "No drawn key explains the differences between the runs by itself."


def _share_line(share: Share, verb: str) -> str:
    # Rounding outward keeps the interval true, and a single failure from reading as 100%.
    digits = max(0, len(str(share.runs)) - 3)
    low, high = np.multiply(share.interval, 100 * 10**digits)
    ends = (f"{end / 10**digits:.{digits}f}%" for end in (np.floor(low), np.ceil(high)))
    return (
        f"{share.count:,} of {share.runs:,} runs {verb}: "
        f"{' to '.join(ends)} of all draws, with {CONFIDENCE:.0%} confidence."
    )


def _fault(row: Mapping[str, Any]) -> str:
    if row["status"] == "diverged":
        return "diverges"
    facts = [row["behaviour"]]
    if row[NEAREST]:
        how = "breaks" if row[EXCESS] > 0 else "comes nearest to breaking"
        facts.append(f"{how} requirements.{row[NEAREST]}")
    elif np.isfinite(row["tracking_error"]):
        facts.append(f"has a tracking_error of {row['tracking_error']:.3g}")
    return " and ".join(facts)
