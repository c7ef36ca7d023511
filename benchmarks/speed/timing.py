"""Ratios measured in one run. Both sides are timed in turn, so that a busy spell slows both."""

import time
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """A line of the report."""

    work: str
    measured: list  # one figure a round
    unit: str  # "x lstsq"
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""  # such as the times behind a ratio

    def __str__(self):
        low, middle, high = np.percentile(self.measured, [10, 50, 90])
        target, met = "", ""
        if self.at_least is not None:
            target, met = f"at least {self.at_least:,g}", middle >= self.at_least
        if self.at_most is not None:
            target, met = f"at most {self.at_most:,g}", middle <= self.at_most
        spread = f"{figure(low)} to {figure(high)}" if len(self.measured) > 1 else ""
        verdict = "" if met == "" else ": met" if met else ": **missed**"
        cells = self.work, f"{figure(middle)} {self.unit}", spread, target + verdict, self.note
        return f"| {' | '.join(cells)} |"


HEADING = "| Work | Median | 10th to 90th percentile | Target | Behind it |\n" + "| --- " * 5 + "|"


def figure(value):
    """To three significant digits."""
    return f"{float(f'{value:.3g}'):,g}"


def in_turn(*works, rounds=15, clock=time.thread_time):
    """(work, round) seconds, after one run of each that is not timed."""

    def seconds(work):
        began = clock()
        work()
        return clock() - began

    return np.array([[seconds(work) for work in works] for _ in range(rounds + 1)])[1:].T


def times(*seconds):
    """For a note: '4.1 ms against 207 ms'."""
    medians = map(np.median, seconds)
    return " against ".join(
        f"{figure(s)} s" if s >= 1 else f"{figure(1e3 * s)} ms" for s in medians
    )
