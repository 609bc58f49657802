"""An experiment of any kind, once its entry in the config is resolved."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self

from pdifmp.experiments.sources import Origin
from pdifmp.model import Model
from pdifmp.request import Request

Domain = dict[str, list[float]]  # for some components, the lower and the upper end


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that an experiment's tables depend on, in the types of JSON. Each kind adds its own."""

    HAS_SAMPLE: ClassVar[bool] = False  # a second table, behind the first

    kind: str
    model: str
    seed: int
    code: str = ""  # a digest of the engine, the model, and the user's functions and data
    derived_code: str = ""  # the same for a function that only adds to a finished result
    at_domain: str | None = None  # with `domain`, only if there are walls at its ends
    domain: Domain | None = None

    def probe(self, model: Model) -> Sequence[Request]:
        """A run by each scheme that is used. Tracing these tells what the model computes."""
        raise NotImplementedError

    def kept(self, name: str) -> list[str]:
        """Return the files that the job of the experiment `name` keeps for itself in the cache."""
        return []

    def as_dict(self) -> dict[str, Any]:
        """As they are stored, and as a user's `figure` function receives them."""
        return stated(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        return cls(**values)


def stated(record: Any) -> dict[str, Any]:
    """A record's fields, without those at their defaults. So a new field changes no old file."""
    return {
        field.name: value
        for field in fields(record)
        if (value := getattr(record, field.name)) != field.default
    }


@dataclass(frozen=True, kw_only=True)
class Look:
    """What a figure depends on besides its tables. Changing it simulates nothing."""

    show: list[str]  # the components to draw
    domain: Domain
    units: dict[str, str]
    schemes: dict[str, str]  # the label of each
    model: str  # its name, for a heading
    title: str
    caption: str
    figure: str | None  # a user's function, to draw instead of ours
    code: str = ""  # a digest of that function's files


class Size(NamedTuple):
    """What an experiment costs. sizes.py turns that into threads, memory and time."""

    work: float  # in steps of the glioma model
    held: float  # numbers, in its tables
    operations: int  # of one step
    shard_paths: int = 0
    path_numbers: float = 0  # that a shard keeps for each path until it is written


class Needs(NamedTuple):
    threads: int
    mem_mb: int
    runtime: int  # minutes


@dataclass(frozen=True)
class Experiment:
    folder: str  # of its kind, as Python imports it
    settings: Settings
    look: Look
    size: Size
    origins: dict[str, Origin]  # of all that it names in a user's files
    rough_meaning: str  # of the model, which a job on another CPU can check

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"settings": self.settings.as_dict(), "look": asdict(self.look)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        simulation = import_module(f"{values['folder']}.simulation")
        records = {
            "settings": simulation.Settings.from_dict(values["settings"]),
            "look": Look(**values["look"]),
            "size": Size(*values["size"]),
            "origins": {name: Origin(*origin) for name, origin in values["origins"].items()},
        }
        return cls(**values | records)
