"""The settings of a custom experiment."""

from dataclasses import dataclass
from typing import Any

from pdifmp.experiments import records


@dataclass(frozen=True, kw_only=True)
class Settings(records.Settings):
    model: str = ""  # its function makes whatever models it needs
    table: str
    params: dict[str, Any]
