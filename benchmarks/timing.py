"""Timing that copes with a machine whose speed drifts."""

import os
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

ROUNDS = 9
_CORES = sorted(os.sched_getaffinity(0))


class Timing(NamedTuple):
    ours: float  # median seconds
    theirs: float
    ratios: list[float]  # theirs / ours in each round, sorted

    @classmethod
    def of(cls, rounds: list[tuple[float, float]]) -> "Timing":
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        return cls(ours, theirs, sorted(b / a for a, b in rounds))


def use_cores(count: int) -> None:
    """Pin this thread, and all threads and processes that it starts later."""
    os.sched_setaffinity(0, _CORES[:count])


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(
    ours: Callable[[], object], *variants: Callable[[], object], rounds: int = ROUNDS
) -> Timing:
    """Time ours and each variant in turns, and keep the variant that does best against ours."""
    for work in (ours, *variants):
        work()  # compiles
    timings = [
        Timing.of([(seconds(ours), seconds(theirs)) for _ in range(rounds)]) for theirs in variants
    ]
    return min(timings, key=lambda timing: statistics.median(timing.ratios))
