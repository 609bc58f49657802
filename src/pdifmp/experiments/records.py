"""An experiment of any kind, once its entry in the config is resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pdifmp.experiments.sources import Origin, Sources
from pdifmp.model import Model
from pdifmp.request import Request

CACHE = Path("results", "cache")

Domain = dict[str, list[float]]  # for some components, the lower and the upper end


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that an experiment's tables depend on, in the types of JSON. Each kind adds its own."""

    HAS_SAMPLE: ClassVar[bool] = False  # whether it also stores the sample behind its table

    kind: str
    model: str
    seed: int
    code: str = ""  # a digest of the engine, the model, and the user's functions and data
    derived_code: str = ""  # the same for a function that only adds to a finished result
    at_domain: str | None = None  # this and `domain` are set only if its ends are boundaries
    domain: Domain | None = None
    own: dict[str, str] | None = None  # the FILE.py:FUNCTION of each name of a scheme or observable
    # Those functions by name, once `loaded`. They are never stored.
    functions: Mapping[str, Any] | None = field(default=None, compare=False)

    def loaded(self, sources: Sources) -> Self:
        """Return the settings with the functions that `own` names."""
        functions = {name: sources.function(place) for name, place in (self.own or {}).items()}
        return replace(self, functions=functions)

    def named(self, name: Any) -> Any:
        """Return a scheme or an observable as the library takes it: a function, or its name."""
        return (self.functions or {}).get(name, name)

    def requests_to_trace(self, model: Model) -> Sequence[Request]:
        """Return a request for each scheme that is used. Tracing them gives the model's digest."""
        # A kind that was written for an earlier release defines this under the name `probe`.
        return self.probe(model)  # type: ignore[attr-defined]

    def kept(self, name: str) -> list[str]:
        """Return the files that the job of the experiment `name` keeps for itself in the cache."""
        return []

    def as_dict(self) -> dict[str, Any]:
        """Return the settings as they are stored, and as a user's `figure` receives them."""
        return stated(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Rebuild the settings from what `as_dict` returned."""
        return cls(**values)


def stated(record: Any) -> dict[str, Any]:
    """Return a record's fields that differ from their defaults, so a new field changes no file."""
    return {
        one.name: value
        for one in fields(record)
        if one.compare and (value := getattr(record, one.name)) != one.default
    }


@dataclass(frozen=True, kw_only=True)
class Look:
    """What a figure depends on besides its tables. Changing it simulates nothing."""

    show: list[str] = field(default_factory=list)  # the components to draw
    domain: Domain = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    schemes: dict[str, str] = field(default_factory=dict)  # the label of each
    model: str = ""  # its name, for a heading
    title: str
    caption: str
    figure: str | None  # a user's function, to draw instead of ours
    code: str = ""  # a digest of that function's files
    against: str = "h"  # the column over which an error study is drawn


class Size(NamedTuple):
    """What an experiment costs. sizes.py turns that into threads, memory and time."""

    work: float  # in steps of the glioma model
    held: float  # the numbers in its tables
    operations: int  # of one step
    shard_paths: int = 0
    path_numbers: float = 0  # those that a shard keeps for each path until it is written


class Needs(NamedTuple):
    """The resources that a job asks Snakemake for."""

    threads: int
    mem_mb: int
    runtime: int  # minutes


@dataclass(frozen=True)
class Experiment:
    """All that the jobs of one experiment need to know."""

    folder: str  # the package of its kind, as Python imports it
    settings: Settings
    look: Look
    size: Size
    origins: dict[str, Origin]  # for each name that it takes from a user's files
    inputs: list[str]  # the files that the config says its functions read
    needed: list[str] | None  # those that its simulations need; None if they run none of that code
    rough_meaning: str = ""  # a digest of the model that a job on another CPU can check
    is_traced: bool = False  # whether all that the model reads from files is in that digest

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
