"""Check the config and resolve every experiment in it, before any job starts."""

import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from pdifmp.claims import stating
from pdifmp.common.digests import code_digest, digest, file_digest
from pdifmp.experiments.config.entries import Context, Entry, Presented, known_params
from pdifmp.experiments.custom import entry as custom
from pdifmp.experiments.kinds import KINDS
from pdifmp.experiments.panels import Panelled
from pdifmp.experiments.records import Experiment, Look
from pdifmp.experiments.sources import Origin, Sources, source_digest, with_boundaries
from pdifmp.model import Model
from pdifmp.paper import wants
from pdifmp.pipeline import code, layout, meaning
from pdifmp.pipeline.config.errors import at
from pdifmp.pipeline.config.schema import Config, parse_entry
from pdifmp.pipeline.plan import Plan, PlannedClaims

_LARGEST_SOURCE = 10**7  # bytes; Snakemake takes a larger file to a node only as an input


def make_plan(
    values: dict[str, Any],
    folders: Sequence[Path],
    options: Sequence[str] = (),
    waits_for: str = "",
) -> Plan:
    """Check a config's values, and return its plan.

    A user's files are sought in `folders`. `options` are those that a snakemake command needs to
    repeat this run. Any fault raises a `ConfigError` that names its key. With `waits_for`, the
    plan has no experiments.
    """
    with at():
        config = Config.model_validate(values)
    if waits_for:
        config = Config.model_construct(seed=config.seed, experiments={})
    planner = _Planner(config, folders)
    for name, settings in config.models.items():
        with at("models", name):
            model, _ = planner.model(name)
            model.resolve_params(known_params(settings.params, model))
            settings.checked_domain(model)

    entries: dict[str, Presented] = {}
    experiments, reserved = {}, ["claims", wants.SUMMARY]
    if config.claims and config.claims.file:
        reserved.append(layout.NUMBERS)
    for name, entry in config.experiments.items():
        with at("experiments", name):
            _check_free(name, [*reserved, *entries])
            if isinstance(entry, dict) and isinstance(entry.get("model"), str):
                planner.model(entry["model"])  # first, as its file may add a scheme or a kind
            entries[name] = parse_entry(entry, name, entries)
            experiments[name] = planner.resolve(entries[name])

    section = config.claims
    claims = planner.claims(section, experiments) if section else None
    return Plan(
        seed=config.seed,
        front=config.model_dump(include={"title", "authors", "abstract"}),
        style=_style(config.style, folders) if config.style else None,
        only=config.only,
        most_jumps=config.limits.jumps,
        experiments=experiments,
        claims=claims,
        variants=planner.variants(section, entries)
        if section and claims and not claims.file
        else {},
        summaries=wants.summaries(experiments) if section else {},
        manuscript=config.manuscript and os.path.relpath(Sources(folders).data(config.manuscript)),
        targets=[os.path.relpath(file) for file in config.targets],
        code={module: planner.code(module) for module in _modules(experiments)},
        package=code.of_package(),
        config=values,
        options=list(options),
        waits_for=waits_for,
    )


class _Planner:
    """A resolver of experiments that loads each model, and digests each module, only once."""

    def __init__(self, config: Config, folders: Sequence[Path]) -> None:
        self._config, self._folders = config, folders
        self.model, source = cache(self._model), code.Code()
        self.code, self.library = cache(source.of), cache(source.of_library)

    def _model(self, name: str) -> tuple[Model, dict[str, Origin]]:
        sources = Sources(self._folders)
        return sources.model(name), sources.origins

    def resolve(self, entry: Presented) -> Experiment:
        """Turn an entry into an experiment, with digests of all the code and data that it uses."""
        inputs = [os.path.relpath(file) for file in entry.inputs]
        one = (
            self._on_a_model(entry, inputs)
            if isinstance(entry, Entry)
            else self._custom(entry, inputs)
        )
        sources = Sources(self._folders)
        if entry.figure:
            sources.function(entry.figure)
        look = replace(one.look, code=_digest(sources.origins, sources.functions, inputs))
        return replace(one, look=look, origins=one.origins | sources.origins)

    def _custom(self, entry: Any, inputs: list[str]) -> Experiment:
        """Resolve a custom experiment. All of the library counts, as it may call any part."""
        settings = entry.resolve(self._config.seed, sources := Sources(self._folders))
        own = _digest(sources.origins, sources.functions, inputs)
        return Experiment(
            folder=KINDS[entry.kind],
            settings=replace(settings, code=digest(own, self.library())),
            look=Look(**entry.words()),
            size=custom.SIZE,
            origins=sources.origins,
            inputs=inputs,
            needed=_needed(sources.origins.values(), inputs, True),
        )

    def _on_a_model(self, entry: Entry, inputs: list[str]) -> Experiment:
        config, folder = self._config, KINDS[entry.kind]
        model, origins = self.model(entry.model)
        if shared := config.models.get(entry.model):
            entry = entry.model_copy(update=entry.filled_from(shared))
        look, base = entry.look(model), entry.base(model, config.seed)
        model = with_boundaries(model, base.domain, base.at_domain)
        for_table, for_derived = Sources(self._folders), Sources(self._folders)
        context = Context(base.loaded(for_table), model, for_table, config.limits, for_derived)
        settings = entry.resolve(context)
        requests = settings.requests_to_trace(model)
        meant = meaning.of(entry.model, model, requests)
        size = entry.size(settings, context, meant.operations, meant.rate)
        own, derived = (_digest(x.origins, x.functions, inputs) for x in (for_table, for_derived))
        parts = [*map(self.code, code.modules("simulate", folder)), meant.exact, own]
        if not meant.is_traced:
            parts.append(source_digest(origins))
        if not isinstance(settings, Panelled):  # it varies parameters, and asks the model of each
            parts += [*map(self.code, code.modules("compute", folder)), repr(dict(model.ranges))]
            if model.rate_bound:
                parts.append(_digest(origins, [model.rate_bound], inputs))
        of_the_work = origins | for_table.origins | for_derived.origins
        return Experiment(
            folder=folder,
            settings=replace(settings, code=digest(*parts), derived_code=derived),
            look=look,
            size=size,
            origins=of_the_work,
            rough_meaning=meant.rough,
            is_traced=meant.is_traced,
            inputs=inputs,
            needed=_needed(of_the_work.values(), inputs, bool(own) or not meant.is_traced),
        )

    def claims(
        self, section: wants.Claims, experiments: dict[str, Experiment]
    ) -> PlannedClaims | None:
        """Return the user's claims, or else the paper's if the config has its experiments."""
        if not (file := section.file):
            reads = wants.claimed(experiments)
            return PlannedClaims(section.rule(), reads) if reads else None
        with at("claims", "file"):
            claims = stating.claims_in((sources := Sources(self._folders)).namespace(file, file))
        files = list(sources.origins[file].digests)
        reached = [meaning.read_by(one.measure, files) for one in claims.values()]
        own = digest(sorted(code_digest(Path(x)) for x in files), reached, self.library())
        return PlannedClaims(section.rule(), list(experiments), file, sources.origins, own)

    def variants(
        self, claims: wants.Claims, entries: dict[str, Presented]
    ) -> dict[str, dict[str, Experiment]]:
        """Resolve the glioma experiments again for each variant of the claims."""
        variants: dict[str, dict[str, Experiment]] = {}
        for name in claims.variants:
            with at("claims", "variants", name):
                _check_free(name, list(variants))
                if varied := claims.varied(name, entries):
                    variants[name] = {key: self.resolve(entry) for key, entry in varied.items()}
        return variants


def _needed(origins: Iterable[Origin], inputs: list[str], runs_own_code: bool) -> list[str] | None:
    """Return the files that a simulation takes as inputs, or None if it reads none as it runs."""
    data = [file for origin in origins if origin.is_data for file in origin.digests]
    read = [file for origin in origins for file in origin.read if os.path.isfile(file)]
    at_import = [x for x in read if x in inputs or os.path.getsize(x) > _LARGEST_SOURCE]
    found = sorted({*data, *at_import, *(inputs if runs_own_code else ())})
    return found if found or runs_own_code else None


def _digest(origins: dict[str, Origin], functions: Sequence[Any], inputs: list[str]) -> str:
    """Return a digest of the user's functions, which come from these origins."""
    if not origins:
        return ""
    files = [file for origin in origins.values() for file in origin.digests]
    reached = [meaning.read_by(function, files + inputs) for function in functions]
    return digest(source_digest(origins), reached)


def _style(name: str, folders: Sequence[Path]) -> tuple[str, str, list[str]]:
    """Check the user's style file. Return its path, its digest and its fonts."""
    from pdifmp.experiments.plotting import fonts, style  # matplotlib is slow to import

    file = Sources(folders).data(name)
    with at("style"), style.applied(style.read(file)) as files:
        fonts.check_typesetting()
    if missing := [family for family in files if not files[family]]:
        print(fonts.missing(file, missing), file=sys.stderr)
    return str(file), file_digest(file), [os.path.basename(x) for x in files.values() if x]


def _modules(experiments: dict[str, Experiment]) -> list[str]:
    """Return all the modules that a job of this plan may start from."""
    used: list[tuple[str, str | None]] = [("claims", wants.FOLDER)]
    used += [(step, None) for step in code.STEPS]
    used += [(step, f"{wants.FOLDER}.{wants.SUMMARY}") for step in ("summary", "figure")]
    for one in experiments.values():
        used += [(step, one.folder) for step in ("simulate", "table", "figure")]
    return sorted({module for step, folder in used for module in code.modules(step, folder)})


def _check_free(name: str, taken: list[str]) -> None:
    """Raise if a name would share its files with one that is taken."""
    for other in taken:
        if other.lower() == name.lower():  # some file systems ignore case
            raise ValueError(f"this name would share its files with {other!r}; choose another")
