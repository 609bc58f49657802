"""What each job does. A step imports only what it uses, to start quickly."""

import sys
from pathlib import Path

from pdifmp.common import storage, text
from pdifmp.common.digests import file_digest
from pdifmp.common.progress import reporting
from pdifmp.experiments import KINDS, sources, tables
from pdifmp.experiments.panels import Shard, panels_of
from pdifmp.model import Model
from pdifmp.pipeline import layout
from pdifmp.pipeline.jobs import Job, Jobs, domains
from pdifmp.pipeline.plan import Experiment


def simulate(jobs: Jobs, job: Job, threads: int) -> None:
    name, first, stop = job.name.split()
    (panel, experiment), paths = jobs.panels[name], range(int(first), int(stop))
    model = _model(experiment)
    storage.do_without_pandas()
    label = f"{panel['kind']} of {model.name}, paths {first} to {paths[-1]}"
    with reporting(True, label) as progress:
        shard = Shard(model, panel, paths, threads, progress, jobs.plan.most_jumps)
        try:
            tables.write_shard(
                shard, dict(zip(KINDS[panel["kind"]].PARTS, job.outputs, strict=True))
            )
        except Exception:
            print(f"{label}, with {text.assignments(panel['params'])}:", file=sys.stderr)
            raise


def table(jobs: Jobs, job: Job, threads: int) -> None:
    experiment = jobs.plan.experiments[job.name]
    storage.do_without_pandas()
    shards = layout.shards(experiment.settings, experiment.size.shard_paths)
    files = dict(zip(("table", "sample"), job.outputs, strict=True))
    tables.write_tables(experiment.settings, shards, files, digest=job.digest)


def variant(jobs: Jobs, job: Job, threads: int) -> None:
    from pdifmp.claims import variants

    experiments = {
        name: (one.settings, _model(one), layout.split(one.settings["paths"], one.size.shard_paths))
        for name, one in jobs.plan.variants[job.name].items()
    }
    storage.do_without_pandas()
    with reporting(True, f"variant {job.name}") as progress:
        variants.write(
            job.outputs[0], experiments, threads, progress, jobs.plan.most_jumps, job.digest
        )


def summary(jobs: Jobs, job: Job, threads: int) -> None:
    from pdifmp.claims.summary import write

    write(job.outputs[0], _results(jobs.sweeps), job.digest)


def figure(jobs: Jobs, job: Job, threads: int) -> None:
    from pdifmp import plots

    if job.name == layout.SUMMARY:
        rows, look = (
            storage.read(job.inputs[0])[0].to_pandas(),
            jobs.plan.experiments[jobs.sweeps[0]].look,
        )
        plots.draw_summary(rows, look, job.outputs, job.digest)
        return
    experiment, own = jobs.plan.experiments[job.name], None
    if name := experiment.look.get("figure"):
        _check_unchanged(experiment.files["figure"])
        own = sources.load_function(name, [Path(experiment.folders["figure"])]).found
    plots.draw(_results([job.name])[job.name], experiment.look, job.outputs, job.digest, own)


def claims(jobs: Jobs, job: Job, threads: int) -> None:
    from pdifmp.claims import findings, variants
    from pdifmp.claims.data import Data
    from pdifmp.claims.rule import Rule

    plan, rule = jobs.plan, jobs.plan.rule or {}
    repeats = {
        name: Data(variants.read(layout.variant(name)), domains(experiments))
        for name, experiments in plan.variants.items()
    }
    found = findings.measure(
        Data(_results(jobs.claimed), domains(plan.experiments)), repeats, Rule(**rule)
    )
    settings = {"seed": plan.seed, **rule, "variants": findings.describe(repeats)}
    findings.write(found, *job.outputs[:2])
    storage.write(job.outputs[2], found.to_dict("list"), "claims", settings, digest=job.digest)


def report(jobs: Jobs, job: Job, threads: int) -> None:
    from pdifmp.report import page

    figures = [
        page.Figure(name, title, caption, layout.figures(name), layout.table(name))
        for name, (title, caption) in jobs.captions.items()
    ]
    findings = layout.FINDINGS if jobs.plan.rule else None
    page.write(job.outputs[0], findings, figures, jobs.plan.seed, job.digest)


def _check_unchanged(files: dict[str, str]) -> None:
    for file, digest in files.items():
        if not Path(file).is_file() or file_digest(Path(file)) != digest:
            raise ValueError(f"{file} has changed since snakemake started; start it again")


def _model(experiment: Experiment) -> Model:
    from pdifmp.pipeline import meaning

    settings = experiment.settings
    _check_unchanged(experiment.files["model"])
    source = sources.load(settings["model"], [Path(experiment.folders.get("model", "."))])
    model = sources.with_walls(source.found, settings)
    requests = KINDS[settings["kind"]].requests(model, panels_of(settings)[0], paths=1)
    if meaning.of(model, requests).rough != experiment.rough_meaning:
        raise ValueError(
            f"{settings['model']} does not compute what it did when snakemake started; if a file "
            "that it reads has changed, start again; if not, make its file give the same model "
            "each time that it is run"
        )
    return model


def _results(names: list[str]) -> dict[str, tables.Result]:
    return {name: tables.read_result(layout.tables(name)) for name in names}
