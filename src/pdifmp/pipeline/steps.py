"""What each job does with its order. A step imports only what it uses, to start quickly."""

import sys
from importlib.abc import MetaPathFinder
from pathlib import Path
from typing import Any

from pdifmp.common import storage
from pdifmp.common import text
from pdifmp.experiments import sources, tables
from pdifmp.experiments.panels import Settings, Shard
from pdifmp.model import Model
from pdifmp.pipeline import code, layout
from pdifmp.common.progress import reporting

Order = dict[str, Any]


def simulate(order: Order, threads: int) -> None:
    panel, first = order["panel"], order["first_path"]
    model = _model(panel, order["model_folder"])
    sys.meta_path.insert(0, _WithoutPandas())
    paths = range(first, first + order["paths"])
    label = f"{panel['kind']} of {model.name}, paths {first} to {paths[-1]}"
    with reporting(True, label) as progress:
        shard = Shard(model, panel, paths, threads, progress)
        try:
            tables.write_shard(shard, layout.shard(panel, paths))
        except Exception:
            print(f"{label}, with {text.assignments(panel['params'])}:", file=sys.stderr)
            raise


def table(order: Order, threads: int) -> None:
    sys.meta_path.insert(0, _WithoutPandas())
    shards = layout.shards(order["settings"], order["shard_paths"])
    files = layout.tables(order["name"])
    tables.write_tables(order["settings"], shards, files, digest=order["digest"])


def variant(order: Order, threads: int) -> None:
    from pdifmp.claims import variants

    experiments = {
        name: (
            settings,
            _model(settings, order["model_folders"][name]),
            layout.split(settings["paths"], order["shard_paths"][name]),
        )
        for name, settings in order["settings"].items()
    }
    sys.meta_path.insert(0, _WithoutPandas())
    with reporting(True, f"variant {order['name']}") as progress:
        variants.write(
            layout.variant(order["name"]), experiments, threads, progress, order["digest"]
        )


def summary(order: Order, threads: int) -> None:
    from pdifmp.claims.summary import write

    write(layout.table(order["name"]), _results(order["sweeps"]), order["digest"])


def figure(order: Order, threads: int) -> None:
    from pdifmp import plots

    name = order["name"]
    files, look = layout.figures(name).values(), order["look"]
    if name == layout.SUMMARY:
        plots.draw_summary(
            storage.read(layout.table(name))[0].to_pandas(), look, files, order["digest"]
        )
    else:
        plots.draw(tables.read_result(layout.tables(name)), look, files, order["digest"])


def claims(order: Order, threads: int) -> None:
    from pdifmp.claims import findings, variants
    from pdifmp.claims.data import Data
    from pdifmp.claims.rule import Rule

    repeats = {
        name: Data(variants.read(layout.variant(name)), domains)
        for name, domains in order["variants"].items()
    }
    data = Data(_results(order["domains"]), order["domains"])
    found = findings.measure(data, repeats, Rule(**order["rule"]))
    settings = {"seed": order["seed"], **order["rule"], "variants": findings.describe(repeats)}
    findings.write(found, layout.CLAIMS, layout.EVIDENCE)
    storage.write(
        layout.FINDINGS, found.to_dict("list"), "claims", settings, digest=order["digest"]
    )


def report(order: Order, threads: int) -> None:
    from pdifmp.report import page

    figures = [
        page.Figure(name, title, caption, layout.figures(name), layout.table(name))
        for name, (title, caption) in order["figures"].items()
    ]
    findings = layout.FINDINGS if order["claims"] else None
    page.write(layout.REPORT, findings, figures, order["seed"], order["digest"])


def _model(settings: Settings, folder: str | None) -> Model:
    source = sources.load(settings["model"], [Path(folder or ".")])
    if code.of_simulation(settings["kind"], source.digest) != settings["code"]:
        raise ValueError(
            f"the code of {settings['model']} or of the engine is not what it was when snakemake "
            "started; if you edited it, start again; if not, make the model's file give the "
            "same model each time that it is run"
        )
    return source.model


def _results(names: Any) -> dict[str, tables.Result]:
    return {name: tables.read_result(layout.tables(name)) for name in names}


class _WithoutPandas(MetaPathFinder):
    """pyarrow imports pandas if it can, which would take a third of a short job's time."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("this job does without pandas", name=name)
