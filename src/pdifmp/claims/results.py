"""The results that a claim is measured on."""

from collections.abc import Iterator, Mapping

from pdifmp.claims.rule import Rule
from pdifmp.common import checks
from pdifmp.experiments.tables import Result


class Unmeasurable(Exception):
    """The config no longer holds what a claim needs, which leaves that claim inconclusive."""


class Results(Mapping[str, Result]):
    """Each experiment's result by its name, for one claim.

    Attributes:
        rule: The regions that follow from the config's smallest effects.
        used: The names that the claim has asked for.
    """

    def __init__(self, results: Mapping[str, Result], rule: Rule) -> None:
        self._results, self.rule = results, rule
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Result:
        if name not in self._results:
            raise KeyError(checks.unknown("experiment", name, self._results))
        self.used.add(name)
        # Copies, so that a claim which changes its tables does not change another claim.
        settings, *tables, metadata = self._results[name]
        table, sample = (x if x is None else x.copy() for x in tables)
        return Result(dict(settings), table, sample, metadata)

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)
