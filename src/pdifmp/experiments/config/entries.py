"""The keys that the config entry of every experiment has. docs/config.md explains each."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from pdifmp import limits
from pdifmp.analysis.studies import OBSERVABLES
from pdifmp.common import checks
from pdifmp.engine.schemes import SCHEMES
from pdifmp.experiments import sizes
from pdifmp.experiments.config import fields
from pdifmp.experiments.config.fields import (
    BY_NAME,
    OPTIONAL,
    Numbers,
    Positive,
    Section,
    Start,
    Unlimited,
)
from pdifmp.experiments.records import Domain, Look, Settings, Size
from pdifmp.experiments.sources import Sources
from pdifmp.model import Model

_SPARE_GB = 0.7  # the margin in the memory that a job asks for

AtDomain = Annotated[str, fields.choice("at_domain", ("count", "reflect", "stop"))]


class LimitsSection(Section):
    """The section `limits` of the config, which refuses an experiment that is too large."""

    steps: Positive = limits.Limits.steps
    proposals: Positive = limits.Limits.proposals
    jumps: Positive = limits.Limits.jumps
    memory_gb: Positive = 16.0
    saved_gb: Positive = 200.0
    jobs: fields.Count = 10_000

    def check(self, name: str, estimate: float, what: str, fix: str) -> None:
        """Raise if an estimate passes the limit of this name, and advise the `fix`."""
        if estimate > (limit := getattr(self, name)):
            raise ValueError(
                f"this needs about {estimate:.3g} {what}, past the limit of {limit:g}; "
                f"{fix}, or raise limits.{name}"
            )

    def check_memory(self, numbers: float, fix: str, operations: int = 0) -> None:
        """Raise if a job that holds so many numbers would need more memory than is allowed."""
        needed = sizes.needs(0, numbers, operations).mem_mb / 1e3 - _SPARE_GB
        self.check("memory_gb", needed, "GB of memory in one job", fix)


class Context(NamedTuple):
    """What an entry needs, besides its own keys, to become settings."""

    base: Settings  # the settings that every kind has
    model: Model  # with boundaries at the ends of its domain, if the entry asks for them
    sources: Sources  # a change to a file that is read through this reruns the experiment
    limits: LimitsSection
    for_derived: Sources  # the same for a last, cheap step, which leaves the work before it valid


class ModelSettings(Section):
    """The keys that an experiment, an entry of `models` and a variant all accept."""

    params: Annotated[dict[str, Numbers], BY_NAME] = {}
    y0: Annotated[Start | None, OPTIONAL] = None
    v0: Annotated[Start | None, OPTIONAL] = None
    rate_bound: Annotated[Unlimited | None, OPTIONAL] = None
    domain: dict[str, tuple[Unlimited, Unlimited]] = {}
    at_domain: Annotated[AtDomain | None, OPTIONAL] = None  # None is "count"

    def filled_from(self, base: "ModelSettings") -> dict[str, Any]:
        """Return these settings, with the values of `base` for those that are not given."""
        values = {}
        for key in ModelSettings.model_fields:
            own, other = getattr(self, key), getattr(base, key)
            if isinstance(own, dict):
                values[key] = other | own
            else:
                values[key] = other if own is None else own
        return values

    def checked_domain(self, model: Model) -> Domain:
        """Return the domain in the order of the model's state. Raise if an interval is empty."""
        domain = {}
        for name, (low, high) in self.domain.items():
            domain[checks.one_of("component in domain", name, model.state)] = [low, high]
            if not low < high:
                raise ValueError(f"the domain of {name} must be [low, high], found {[low, high]}")
        return {name: domain[name] for name in model.state if name in domain}


class Presented(Section):
    """The keys that any experiment has, even one without a model."""

    kind: Annotated[str, BeforeValidator(fields.keyword)]
    title: fields.Text = ""
    caption: fields.Text = ""
    figure: fields.Name = None
    inputs: Annotated[list[str], fields.LISTED] = []

    def words(self) -> dict[str, Any]:
        """Return the fields of the experiment's `Look` that need no model."""
        return {"title": self.title, "caption": self.caption, "figure": self.figure}


class Entry(Presented, ModelSettings):
    """An experiment on a model. Each such kind derives its own `Entry` from this."""

    model: str

    def resolve(self, context: Context) -> Settings:
        """Return the kind's settings, checked, and with every default filled in."""
        raise NotImplementedError

    def size(self, settings: Any, context: Context, operations: int, rate: float) -> Size:
        """Return what the experiment costs, or raise if that is past the limits.

        `operations` is the length of one step, and `rate` the jump rate at the start if there is no
        bound. Both come from tracing the requests of `settings.requests_to_trace`.
        """
        raise NotImplementedError

    def shown(self, model: Model) -> list[str]:
        """Return the components to draw, for a kind whose table holds them all."""
        return []

    def refuse_both(self, key: str, varied: Mapping[str, Any]) -> None:
        """Raise if a parameter is both fixed in `params` and varied under `key`.

        Call this before the entry is filled from `models`, whose values simply give way.
        """
        if both := varied.keys() & self.params.keys():
            raise ValueError(f"{min(both)} is in both params and {key}; take it out of one")

    def base(self, model: Model, seed: int) -> Settings:
        """Return the settings that every kind has."""
        boundaries: dict[str, Any] = {}
        if self.at_domain not in (None, "count"):
            boundaries = {"at_domain": self.at_domain, "domain": self.checked_domain(model)}
            if not self.domain:
                raise ValueError(
                    f"at_domain: {self.at_domain} needs a domain, such as {{x: [0, 1]}}"
                )
        own = {self.short(x): x for x in self.choices() if ":" in x} or None
        return Settings(kind=self.kind, model=self.model, seed=seed, own=own, **boundaries)

    def choices(self) -> list[str]:
        """Return the entry's schemes and its observable, each of which may be a user's function."""
        given = [getattr(self, key, None) for key in ("scheme", "reference_scheme", "observable")]
        varied = (getattr(self, "vary", None) or {}).get("scheme", [])
        return [x for x in (*getattr(self, "schemes", []), *varied, *given) if isinstance(x, str)]

    def short(self, choice: Any) -> Any:
        """Return what tables call one of the `choices`: a function's own name, if that is free."""
        name = choice and choice.rpartition(":")[2]
        alike = {x for x in (*self.choices(), *SCHEMES, *OBSERVABLES) if x.split(":")[-1] == name}
        return name if len(alike) == 1 else choice

    def look(self, model: Model) -> Look:
        """Return what the figure depends on besides its tables."""
        shown, is_named = self.shown(model), model.name != Model.name
        return Look(
            show=[checks.one_of("component to show", name, model.components) for name in shown],
            domain=self.checked_domain(model),
            units=dict(model.units),
            schemes={self.short(x): self.short(x) for x in self.choices() if ":" in x}
            | {name: scheme.label for name, scheme in SCHEMES.items()},
            against=getattr(self, "against", "h"),
            model=model.name if is_named else self.model.rpartition(":")[2],
            **self.words(),
        )


def known_params(params: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return parameters under the model's own spelling of their names. Raise for an unknown one."""
    own = fields.as_python_spells({name: name for name in model.params})
    return {own[checks.one_of("parameter", name, own)]: x for name, x in params.items()}
