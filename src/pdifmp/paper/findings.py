"""Apply the rule to every claim, on the main results and on each variant."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pdifmp.analysis import estimates
from pdifmp.common import storage
from pdifmp.common.atomic import atomically
from pdifmp.paper.catalogue import CLAIMS, Finding
from pdifmp.paper.names import LAMBDA0
from pdifmp.paper.results import PaperResults, Unmeasurable
from pdifmp.paper.rule import Region, Rule, verdict


def measure(data: PaperResults, variants: dict[str, PaperResults], rule: Rule) -> pd.DataFrame:
    """Return a row for each finding, with the `role` "claim", "evidence", "detail" or "variant"."""
    rows = []
    for name, claim in CLAIMS.items():
        first, *details = _findings(name, data, rule)
        repeats = {
            key: next(_findings(name, one, rule)) for key, one in variants.items() if claim.glioma
        }
        differing = [key for key, row in repeats.items() if row["verdict"] != first["verdict"]]
        role = "claim" if claim.counted else "evidence"
        rows.append(first | {"role": role, "differs_in": " ".join(differing)})
        rows += [row | {"role": "detail"} for row in details]
        rows += [row | {"role": "variant", "variant": key} for key, row in repeats.items()]
    return pd.DataFrame(rows)


def _findings(name: str, data: PaperResults, rule: Rule) -> Iterator[dict[str, Any]]:
    """Yield the rows of one claim. If the config lacks what it needs, a row says so."""

    def row(finding: Finding, holds_if: str) -> dict[str, Any]:
        return {
            "id": name,
            "claim": CLAIMS[name].statement,
            **finding.found._asdict(),
            "verdict": verdict(finding.found, finding.holds),
            "measure": finding.measure,
            "holds_if": holds_if,
            **dict.fromkeys(("differs_in", "role", "variant"), ""),
        }

    try:
        for finding in CLAIMS[name].measure(data, rule):
            yield row(finding, str(finding.holds))
    except Unmeasurable as cause:
        nowhere = Region(math.nan, math.nan)
        yield row(Finding(f"not measured: {cause}", estimates.UNKNOWN, nowhere), "")


def describe(variants: dict[str, PaperResults]) -> dict[str, dict[str, Any]]:
    """Return the settings of one experiment of each variant, for the report."""
    return {
        name: (data.results.get(LAMBDA0) or next(iter(data.results.values()))).settings.as_dict()
        for name, data in variants.items()
    }


def write(found: pd.DataFrame, settings: dict[str, Any], files: list[Path], digest: str) -> None:
    """Write claims.csv, evidence.csv, and a Parquet file that holds the rows of both."""
    claims, evidence, both = files
    deciding = found.role.isin(["claim", "evidence"])
    for file, table in (
        (claims, found[deciding].drop(columns=["variant"])),
        (evidence, found[~deciding].drop(columns=["claim", "differs_in"])),
    ):
        with atomically(file) as scratch:
            table.to_csv(scratch, index=False, lineterminator="\n", encoding="utf-8")
    storage.write(both, found.to_dict("list"), "claims", settings, digest=digest)
