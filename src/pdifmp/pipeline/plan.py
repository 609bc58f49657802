"""Check the config and resolve every experiment in it, before any job starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from pdifmp.common import checks
from pdifmp.claims import GLIOMA_EXPERIMENTS
from pdifmp.experiments import sources
from pdifmp.experiments.entries import Entry, ModelSettings
from pdifmp.pipeline import experiment, layout
from pdifmp.pipeline.config import Claims, Config, at, parse_entry
from pdifmp.pipeline.experiment import Experiment


@dataclass(frozen=True)
class Plan:
    config: Config
    experiments: dict[str, Experiment]
    variants: dict[str, dict[str, Experiment]]  # the glioma experiments again, for each variant


def make_plan(values: dict[str, Any], folders: Sequence[Path]) -> Plan:
    """`folders` are searched for users' model files."""
    with at():
        config = Config.model_validate(values)
    load = cache(partial(sources.load, folders=folders))
    for name, settings in config.models.items():
        with at("models", name):
            model = load(name).model
            model.resolve_params(settings.params)
            experiment.check_domain(settings.domain, model)

    entries: dict[str, Entry] = {}
    experiments = {}
    for name, entry in config.experiments.items():
        with at("experiments", name):
            _check_free(name, [*layout.RESERVED, *entries])
            entries[name] = parse_entry(entry, name, entries)
            experiments[name] = experiment.resolve(entries[name], config, load)

    variants: dict[str, dict[str, Experiment]] = {}
    if claims := config.claims:
        repeated = {name: entries[name] for name in GLIOMA_EXPERIMENTS if name in entries}
        for name, change in claims.variants.items() if repeated else ():
            with at("claims", "variants", name):
                _check_free(name, list(variants))
                variants[name] = {
                    key: experiment.resolve(_varied(entry, change, claims), config, load)
                    for key, entry in repeated.items()
                }
    return Plan(config, experiments, variants)


def _check_free(name: str, taken: list[str]) -> None:
    for other in taken:
        if other.lower() == name.lower():  # some file systems ignore case
            raise ValueError(f"this name would share its files with {other!r}; choose another")


def _varied(entry: Entry, change: ModelSettings, claims: Claims) -> Entry:
    values = entry.model_dump() | change.filled_from(entry)
    values |= {"paths": claims.variant_paths, "shard_paths": None}
    if entry.kind == "sweep":  # the claims need only its extremes
        values |= {"h": claims.variant_h, "points": 1}
    return parse_entry(values)


def chosen(plan: Plan, figures: Sequence[str]) -> list[str]:
    """The figures that `only` asks for, or all."""
    with at("only"):
        return [checks.one_of("experiment", name, figures) for name in plan.config.only or figures]
