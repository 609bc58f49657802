"""How an experiment is cut into shards, what each job needs, and whether that is too much."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from pdifmp import limits
from pdifmp.experiments import KINDS
from pdifmp.experiments.panels import Settings, components
from pdifmp.request import Request

if TYPE_CHECKING:
    from pdifmp.pipeline.config import Limits

_UNIT = 200  # instructions. Work is counted in steps of this length, which is the glioma model's
_JUMP_STEPS = 50  # what a jump costs
_RATE_GROWTH = 3  # allowed for, where only the rate at the start is known
_SHARD_WORK = 2e10  # steps: a minute or two, as a cluster job takes seconds just to start
_SHARD_NUMBERS = 1e7  # saved by one shard
_THREAD_WORK = 6e9  # below this, two jobs use two cores better than one job does
_MOST_THREADS = 4
_VECTOR = 64  # paths
_SECONDS_PER_STEP = 50e-9  # ten times the glioma model's, for slower models and machines
# Twice what a Slurm job was seen to hold, with the two Snakemakes that run inside it.
_PYTHON_MB = 1400
_SPARE_GB = 0.7
_BYTES_PER_OPERATION = 2000  # for the model's graphs, and for its rows in each thread
_COPIES = 5  # of a job's numbers, between arrays, columns and Parquet


class Needs(NamedTuple):
    threads: int
    mem_mb: int
    runtime: int  # minutes


def needs(work: float = 0, numbers: float = 0, operations: int = 0) -> Needs:
    threads = min(_MOST_THREADS, math.ceil(work / _THREAD_WORK) or 1)
    # Not divided by the threads, of which a job may be given fewer.
    minutes = 5 + math.ceil((work + 20 * numbers) * _SECONDS_PER_STEP / 60)
    memory = 8 * _COPIES * numbers + _BYTES_PER_OPERATION * operations
    return Needs(threads, _PYTHON_MB + math.ceil(memory / 1e6), minutes)


@dataclass(frozen=True)
class Size:
    """An experiment's costs. The first two are for one path of its dearest panel."""

    work: float
    numbers: float  # that a shard keeps until it is written
    sample_numbers: float
    shard_paths: int
    operations: int  # of one step

    def of_shard(self, paths: int) -> Needs:
        return needs(self.work * paths, self.numbers * paths, self.operations)


def size(
    settings: Settings,
    panels: Sequence[Sequence[Request]],
    shard_paths: int | None,
    operations: int,
    rate: float,
) -> Size:
    """`panels` holds each panel's requests, for all its paths. `rate` stands in for a bound."""
    paths, first = settings["paths"], panels[0]
    work = max(sum(request.work for request in requests) for requests in panels) / paths
    work += len(first) * _JUMP_STEPS * _RATE_GROWTH * rate * first[0].span
    work *= max(1.0, operations / _UNIT)
    if "batch" not in settings:
        numbers = min(2, len(first)) * first[0].saved_numbers / paths
        width = len(components(settings)) if "states" in KINDS[settings["kind"]].PARTS else 0
        sample = len(first) * (7 + 3 * width)
    else:
        numbers = sample = 10 * len(first) * len(first[0].save_at) / settings["batch"]
    if shard_paths is None:
        vectors = min(_SHARD_WORK / work, _SHARD_NUMBERS / numbers) // _VECTOR
        shard_paths = int(vectors * _VECTOR or min(_VECTOR, _SHARD_NUMBERS // numbers) or 1)
    batch = settings.get("batch", 1)  # a batch is never split
    shard_paths = min(paths, math.ceil(shard_paths / batch) * batch)
    return Size(work, numbers, sample * paths * len(panels), shard_paths, operations)


def of_variant(experiments: Sequence[tuple[Settings, Size]]) -> Needs:
    """A variant is one job, which runs the shards of several experiments in turn."""
    work = sum(size.work * one["paths"] * len(one["panels"]) for one, size in experiments)
    held = sum(size.sample_numbers for _, size in experiments)
    held += max(size.numbers * size.shard_paths for _, size in experiments)
    return needs(work, held, max(size.operations for _, size in experiments))


def drawn_numbers(settings: Settings) -> int:
    """At most, in the table that a figure draws."""
    return 20 * len(components(settings)) * (settings.get("points") or 0) * len(settings["panels"])


def check_points(settings: Settings, allowed: "Limits") -> None:
    """Before any array of times is made."""
    _within(
        allowed, "memory_gb", needs(numbers=drawn_numbers(settings)).mem_mb / 1e3, "lower points"
    )


def check(
    settings: Settings, panels: Sequence[Sequence[Request]], size: Size, allowed: "Limits"
) -> None:
    for requests in panels:
        for request in requests:
            limits.check_work(request, limits.Limits(allowed.steps, allowed.proposals))
    saved = 8e-9 * size.numbers * settings["paths"] * len(panels)
    _within(allowed, "saved_gb", saved, "lower points or paths")
    shard = size.of_shard(size.shard_paths).mem_mb / 1e3
    _within(allowed, "memory_gb", shard, "lower points or shard_paths")
    table = needs(numbers=size.sample_numbers).mem_mb / 1e3
    _within(allowed, "memory_gb", table, "lower paths")
    first = panels[0][0]
    jumps = first.jump_numbers / first.paths * settings.get("batch", 1)
    _within(allowed, "memory_gb", needs(numbers=jumps).mem_mb / 1e3, "lower rate_bound or t_end")
    jobs = len(panels) * math.ceil(settings["paths"] / size.shard_paths)
    _within(allowed, "jobs", jobs, "raise shard_paths")


def _within(allowed: "Limits", name: str, estimate: float, fix: str) -> None:
    what = {"memory_gb": "GB of memory in one job", "saved_gb": "GB of saved output"}.get(
        name, name
    )
    if name == "memory_gb":
        estimate -= _SPARE_GB  # asked for, but not needed
    if estimate > (limit := getattr(allowed, name)):
        raise ValueError(
            f"this needs about {estimate:.3g} {what}, past the limit of {limit:g}; "
            f"{fix}, or raise limits.{name}"
        )
