"""The config entry of `kind: custom`."""

import inspect
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from pdifmp.experiments.config import fields
from pdifmp.experiments.config.entries import Presented
from pdifmp.experiments.custom.simulation import Settings
from pdifmp.experiments.records import Size
from pdifmp.experiments.sources import Sources

# Nothing tells what the function will do, so its job asks for four threads, an hour and 3.4 GB.
SIZE = Size(work=6.5e10, held=5e7, operations=0)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+|\d+ *(\^|\*\*) *[-+]?\d+")


def _with_numbers(value: Any) -> Any:
    """Read 1e-4 and 2^-3, which YAML leaves as text, as numbers, and keep all else as it is."""
    if isinstance(value, dict):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    if not (isinstance(value, str) and _NUMBER.fullmatch(value)):
        return value
    number = fields.number(value)
    return int(number) if number.is_integer() and abs(number) <= 2**53 else number


class Entry(Presented):
    table: str
    params: Annotated[dict[str, Any], BeforeValidator(_with_numbers), fields.BY_NAME] = {}

    def resolve(self, seed: int, sources: Sources) -> Settings:
        """Return the settings. Raise if the function does not take these parameters."""
        try:
            inspect.signature(sources.function(self.table)).bind(seed, **self.params)
        except TypeError as error:
            raise ValueError(f"{self.table} is called as f(seed, **params), but: {error}") from None
        return Settings(kind=self.kind, seed=seed, table=self.table, params=self.params)
