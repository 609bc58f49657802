"""Check the config and resolve every experiment in it, before any job starts."""

import os
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from pdifmp.claims import GLIOMA_EXPERIMENTS
from pdifmp.common import checks
from pdifmp.common.digests import code_digest, digest
from pdifmp.experiments import KINDS, sources
from pdifmp.experiments.entries import Entry, ModelSettings
from pdifmp.experiments.panels import Settings, panels_of
from pdifmp.model import Model
from pdifmp.pipeline import code, layout, meaning, sizing
from pdifmp.pipeline.config import Claims, Config, at, parse_entry
from pdifmp.pipeline.plan import Experiment, Plan


def make_plan(values: dict[str, Any], folders: Sequence[Path], options: Sequence[str] = ()) -> Plan:
    """`folders` are searched for users' files."""
    with at():
        config = Config.model_validate(values)
    planner = _Planner(config, folders)
    for name, settings in config.models.items():
        with at("models", name):
            model = planner.load(name).found
            model.resolve_params(settings.params)
            _check_domain(settings.domain, model)

    entries: dict[str, Entry] = {}
    experiments = {}
    for name, entry in config.experiments.items():
        with at("experiments", name):
            _check_free(name, [*layout.RESERVED, *entries])
            entries[name] = parse_entry(entry, name, entries)
            experiments[name] = planner.resolve(entries[name])

    variants: dict[str, dict[str, Experiment]] = {}
    if claims := config.claims:
        repeated = {name: entries[name] for name in GLIOMA_EXPERIMENTS if name in entries}
        for name, change in claims.variants.items() if repeated else ():
            with at("claims", "variants", name):
                _check_free(name, list(variants))
                variants[name] = {
                    key: planner.resolve(_varied(entry, change, claims))
                    for key, entry in repeated.items()
                }
    return Plan(
        seed=config.seed,
        only=config.only,
        most_jumps=config.limits.jumps,
        rule=claims.model_dump(include={"smallest_effect", "smallest_share"}) if claims else None,
        experiments=experiments,
        variants=variants,
        code=planner.code,
        config=values,
        options=list(options),
    )


class _Planner:
    def __init__(self, config: Config, folders: Sequence[Path]) -> None:
        self._config, self._folders, self.code = config, folders, code.of_all()
        self.load = cache(partial(sources.load, folders=folders))

    def resolve(self, entry: Entry) -> Experiment:
        limits, kind, found = (
            self._config.limits,
            KINDS[entry.kind],
            {"model": self.load(entry.model)},
        )
        if base := self._config.models.get(entry.model):
            entry = entry.model_copy(update=entry.filled_from(base))
        look = _look(entry, found["model"].found)
        settings: Settings = {"kind": entry.kind, "model": entry.model, "seed": self._config.seed}
        if entry.at_domain not in (None, "count"):
            if not entry.domain:
                raise ValueError(
                    f"at_domain: {entry.at_domain} needs a domain, such as {{x: [0, 1]}}"
                )
            settings |= {"at_domain": entry.at_domain, "domain": look["domain"]}
        model = sources.with_walls(found["model"].found, settings)
        settings |= kind.resolve(entry, model)

        sizing.check_points(settings, limits)
        requests = [kind.requests(model, one, paths=entry.paths) for one in panels_of(settings)]
        meant = meaning.of(model, requests[0])
        settings["code"] = digest(self.code["simulate"], meant.exact)
        size = sizing.size(settings, requests, entry.shard_paths, meant.operations, meant.rate)
        sizing.check(settings, requests, size, limits)
        if entry.figure:
            found["figure"] = sources.load_function(entry.figure, self._folders)
            look |= {"figure": entry.figure, "code": [*map(code_digest, found["figure"].files)]}
        folders = {key: os.path.relpath(one.folder) for key, one in found.items() if one.folder}
        files = {key: one.digests for key, one in found.items()}
        return Experiment(
            settings, look, entry.title, entry.caption, size, folders, files, meant.rough
        )


def _check_domain(domain: dict[str, tuple[float, float]], model: Model) -> None:
    for name, (low, high) in domain.items():
        checks.one_of("component in domain", name, model.state)
        if not low < high:
            raise ValueError(f"the domain of {name} must be [low, high], found {[low, high]}")


def _look(entry: Entry, model: Model) -> Settings:
    _check_domain(entry.domain, model)
    show = getattr(entry, "show", None) or model.state[0]
    show, *against = show if isinstance(show, list) else [show]
    for name in () if entry.kind == "distribution" else (show, *against):
        checks.one_of("component to show", name, model.components)
    return {
        "show": show,
        "plane": [show, *against] if against else None,
        "domain": {name: list(entry.domain[name]) for name in model.state if name in entry.domain},
        "units": dict(model.units),
    }


def _check_free(name: str, taken: list[str]) -> None:
    for other in taken:
        if other.lower() == name.lower():  # some file systems ignore case
            raise ValueError(f"this name would share its files with {other!r}; choose another")


def _varied(entry: Entry, change: ModelSettings, claims: Claims) -> Entry:
    values = entry.model_dump() | change.filled_from(entry)
    values |= {"paths": claims.variant_paths, "shard_paths": None, "figure": None}
    if entry.kind == "sweep":  # the claims need only its extremes
        values |= {"h": claims.variant_h, "points": 1}
    return parse_entry(values)
