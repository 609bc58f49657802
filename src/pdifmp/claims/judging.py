"""Apply the rule to every claim, on the main results and on each variant."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdifmp.analysis.estimates import UNKNOWN, Interval
from pdifmp.claims.results import Results, Unmeasurable
from pdifmp.claims.rule import Region, Rule, verdict
from pdifmp.claims.stating import Claim, Finding
from pdifmp.common import storage
from pdifmp.common.atomic import atomically
from pdifmp.experiments.sources import blamed
from pdifmp.experiments.tables import Result

Row = dict[str, Any]
ByName = Mapping[str, Result]


def measure(
    claims: Mapping[str, Claim], results: ByName, variants: Mapping[str, ByName], rule: Rule
) -> pd.DataFrame:
    """Return a row for each finding, with the `role` "claim", "evidence", "detail" or "variant".

    A claim is measured again in each variant that repeats an experiment which it reads.
    """
    rows = []
    for name, claim in claims.items():
        with blamed(claim.measure.__code__.co_filename, f"the claim {name} fails at "):
            first, *details = _rows(name, claim, main := Results(results, rule))
            repeats = {
                key: next(_rows(name, claim, Results(variant, rule)))
                for key, variant in variants.items()
                if main.used & variant.keys()
            }
        differing = [key for key, row in repeats.items() if row["verdict"] != first["verdict"]]
        role = "claim" if claim.counted else "evidence"
        rows.append(first | {"role": role, "differs_in": " ".join(differing)})
        rows += [row | {"role": "detail"} for row in details]
        rows += [row | {"role": "variant", "variant": key} for key, row in repeats.items()]
    return pd.DataFrame(rows)


def _rows(name: str, claim: Claim, results: Results) -> Iterator[Row]:
    """Yield the rows of one claim. If the config lacks what it needs, a row says so."""

    def row(measure: str, found: Interval, outcome: str, holds_if: str) -> Row:
        judged = {"verdict": outcome, "measure": measure, "holds_if": holds_if}
        later = dict.fromkeys(("differs_in", "role", "variant"), "")
        return {"id": name, "claim": claim.statement} | found._asdict() | judged | later

    finding, findings = None, claim(results)
    try:
        for finding in [findings] if isinstance(findings, Finding) else findings or ():
            measure, found, holds = _checked(finding)
            yield row(measure, found, verdict(found, holds) if holds else "", str(holds or ""))
    except Unmeasurable as cause:
        yield row(f"not measured: {cause}", UNKNOWN, "inconclusive", "")
        return
    if finding is None:
        raise ValueError("it yields no Finding")


def _checked(finding: Finding) -> tuple[str, Interval, Region | None]:
    """Return a finding's fields in their own types. Raise if they make no sense."""
    if not isinstance(finding, Finding):
        raise ValueError(f"it must yield a Finding, found {finding!r}")
    measure, found, holds = finding
    found = np.ravel(found).astype(float).tolist()
    if holds is None and len(found) == 1:
        found += [math.nan, math.nan]
    if len(found) != 3 or found[0] < found[1] or found[0] > found[2]:
        raise ValueError(f"expected (estimate, low, high) with the estimate between, found {found}")
    if holds is not None:
        ends = zip(holds, (-math.inf, math.inf), strict=False) if np.shape(holds) == (2,) else ()
        region = [unbounded if end is None else float(end) for end, unbounded in ends]
        if not (region and region[0] <= region[1]):
            raise ValueError(f"holds must be (low, high), found {holds!r}")
        holds = Region(*region)
    return str(measure), Interval(*found), holds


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
