"""Errors from a run advise the arguments of `simulate`, some of which other calls lack."""

from collections.abc import Iterator
from contextlib import contextmanager

from pdifmp.errors import SimulationError

_ONLY_FOR_SIMULATE = (
    " and noise_step",
    " run fewer paths at a time with first_path,",
    "; per_path gives each path a value of its own",
    ", or set clip_rate to treat it as 0",
    ", or set clip_rate to cap the rate, which changes the process",
)


def for_other_calls(message: str) -> str:
    """Return a message without the advice that only a caller of `simulate` can follow."""
    for advice in _ONLY_FOR_SIMULATE:
        message = message.replace(advice, "")
    return message


@contextmanager
def without_arguments_of_simulate() -> Iterator[None]:
    """Take the advice that only a caller of `simulate` can follow out of any error within."""
    try:
        yield
    except (ValueError, SimulationError) as error:
        if (text := for_other_calls(str(error))) != str(error):
            error.args = (text,)
        raise
