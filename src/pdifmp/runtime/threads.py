"""Run compiled work in other threads, while this one shows progress and listens for Ctrl-C."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from pdifmp.compiler.trace.fallback.calls import InPython

Result = TypeVar("Result")

_PAUSE = 0.1  # seconds between two reports


def run_in_threads(
    jobs: Sequence[Callable[[], Result]],
    threads: int,
    in_python: Sequence[InPython],
    report: Callable[[], None],
    stop: Callable[[BaseException], None],
) -> list[Result]:
    """Return the result of each job. Even a single job runs in another thread.

    Args:
        in_python: The model's functions that run in Python, and that may be interrupted there.
        report: Is called now and then, while the jobs run.
        stop: Is called with an error or an interruption, and must make all jobs return soon.
    """
    next_report = time.monotonic() + _PAUSE
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(job) for job in jobs]
            for future in futures:  # in order, so that the same error is always the one reported
                while not future.done():
                    wait([future], timeout=2 * _PAUSE)
                    if time.monotonic() > next_report:
                        report()
                        next_report = time.monotonic() + _PAUSE
                for call in in_python:
                    call.pass_on_interruption()
                future.result()
        except BaseException as error:
            stop(error)
            pool.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]
