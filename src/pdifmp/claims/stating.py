"""What a file of claims is written with."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Finding(NamedTuple):
    """One measured quantity, with the region in which it supports its claim.

    Attributes:
        measure: What was measured, in words.
        found: The estimate and both ends of its interval, as (estimate, low, high).
        holds: The region, as (low, high). An end that is None or infinite is open. Without a
            region there is no verdict, and `found` may be a single number.
    """

    measure: str
    found: Any
    holds: Any = None


Measurement = Callable[[Any], Iterable[Finding]]


@dataclass(frozen=True)
class Claim:
    """A statement, with the function that measures it. Calling it calls that function."""

    statement: str
    measure: Measurement
    counted: bool
    hides_another: bool  # whether its file had a claim of the same name already

    def __call__(self, results: Any) -> Iterable[Finding]:
        return self.measure(results)


def claim(statement: str, *, counted: bool = True) -> Callable[[Measurement], Claim]:
    """Return a decorator that makes a function a claim, whose id is the function's name.

    The function takes the study's results, in which `results[NAME]` has an experiment's `settings`,
    `table` and `sample`. It yields findings. The first decides the verdict, and others add detail.

    Args:
        statement: What is claimed, in words.
        counted: False for mere evidence, which is judged but left out of the tally of verdicts.
    """
    if not isinstance(statement, str):
        raise TypeError('a claim needs its statement, as in @claim("Our scheme has order 1")')

    def decorate(measure: Measurement) -> Claim:
        earlier = measure.__globals__.get(measure.__name__)
        return Claim(statement, measure, counted, isinstance(earlier, Claim))

    return decorate


def claims_in(namespace: Mapping[str, Any]) -> dict[str, Claim]:
    """Return the claims among a file's names, by their ids. Raise if there is none."""
    claims = {name: one for name, one in namespace.items() if isinstance(one, Claim)}
    if not claims:
        raise ValueError('the file has no claim; put @claim("A statement") above a function')
    if twice := [name for name, one in claims.items() if one.hides_another]:
        raise ValueError(f"two claims are called {twice[0]}; give each function its own name")
    return claims
