"""How an experiment is cut into shards, and what each of its jobs needs."""

import math
from collections.abc import Sequence

from pdifmp.experiments.panels import Panelled
from pdifmp.experiments.records import Needs, Size
from pdifmp.request import Request

_UNIT = 200  # instructions. Work is counted in steps of this length, which is the glioma model's
_JUMP_STEPS = 50  # the cost of a jump, in steps
_RATE_GROWTH = 3  # the growth that is allowed for, if only the rate at the start is known
_SHARD_WORK = 2e10  # steps: a minute or two, as a cluster job takes seconds just to start
_SHARD_NUMBERS = 1e7  # saved by one shard
_THREAD_WORK = 8e9  # below this, two jobs use two cores better than one job does
_MOST_THREADS = 4
_VECTOR = 64  # paths: a multiple of every SIMD block
_SECONDS_PER_STEP = 50e-9  # ten times the glioma model's, for slower models and machines
# Twice what a Slurm job was seen to hold, with the two Snakemakes that run inside it.
_PYTHON_MB = 1400
_BYTES_PER_OPERATION = 2000  # for the model's graphs, and for its rows in each thread
_COPIES = 5  # of a job's numbers, between arrays, columns and Parquet


def needs(work: float = 0, numbers: float = 0, operations: int = 0) -> Needs:
    """Return the resources of a job that does this work and holds so many numbers."""
    threads = min(_MOST_THREADS, math.ceil(work / _THREAD_WORK) or 1)
    # Not divided by the threads, of which a job may be given fewer.
    minutes = 5 + math.ceil((work + 20 * numbers) * _SECONDS_PER_STEP / 60)
    memory = 8 * _COPIES * numbers + _BYTES_PER_OPERATION * operations
    return Needs(threads, _PYTHON_MB + math.ceil(memory / 1e6), minutes)


def path_work(requests: Sequence[Request], operations: int, rate: float) -> float:
    """Return the work of one path in all these runs. Without a bound, `rate` tells the jumps."""
    steps = sum(request.work / request.paths for request in requests)
    steps += sum(_JUMP_STEPS * _RATE_GROWTH * rate * request.span for request in requests)
    return steps * max(1.0, operations / _UNIT)


def shard_paths(work: float, numbers: float) -> int:
    """Return the paths in a shard, given the work and the saved numbers of one path.

    It is a multiple of the widest SIMD block, if one such block fits in a shard.
    """
    vectors = min(_SHARD_WORK / work, _SHARD_NUMBERS / numbers) // _VECTOR
    return int(vectors * _VECTOR or min(_VECTOR, _SHARD_NUMBERS // numbers) or 1)


def of_shard(settings: Panelled, size: Size, paths: int) -> Needs:
    """Return the resources of the job that simulates so many paths of one panel."""
    share = paths / (settings.paths * len(settings.panels))
    return needs(size.work * share, size.path_numbers * paths, size.operations)


def of_joining(settings: Panelled, size: Size) -> Needs:
    """Return the resources of the job that joins an experiment's shards."""
    read = size.path_numbers * settings.paths * len(settings.panels)
    return needs(10 * read, size.held)._replace(threads=1)


def of_one_job(sizes: Sequence[Size]) -> Needs:
    """Return the resources of one job that runs these experiments one after another."""
    held = sum(size.held for size in sizes)
    held += max(size.path_numbers * size.shard_paths for size in sizes)
    return needs(sum(size.work for size in sizes), held, max(size.operations for size in sizes))
