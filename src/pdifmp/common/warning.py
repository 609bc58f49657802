"""Warnings that point at the caller's own line, and are given once for each call of ours."""

import contextlib
import os
import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_given: ContextVar[set[Hashable]] = ContextVar("warnings given")


@contextmanager
def each_once() -> Iterator[None]:
    """Give each warning only once inside the block, however many runs it makes."""
    token = _given.set(_given.get(set()))
    try:
        yield
    finally:
        _given.reset(token)


@contextmanager
def kept() -> Iterator[list[str]]:
    """Print the block's warnings, and yield a list that collects its `RuntimeWarning`s.

    Those say that a result may be wrong. A job stores them with the result, as few read its log.
    """
    texts: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)
        if category is RuntimeWarning:
            texts.append(str(message))

    with warnings.catch_warnings(), each_once():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = show
        yield texts


def warn(message: str, category: type[Warning] = RuntimeWarning, about: Hashable = None) -> None:
    """Warn at the user's own line. In `each_once`, warnings `about` one thing count as one."""
    given = _given.get(set())
    if (about or message) in given:
        return
    given.add(about or message)
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
