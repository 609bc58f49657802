"""The numbers that README.md and docs/claims.md quote, as the small table published.csv.

The tests check both pages against the table, and so they need no results. `make` checks the table
against results/, by running this module. After a change that is meant to move the numbers,
`make published` writes the table again.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pdifmp.common.digests import json_digest
from pdifmp.pipeline.config import reading

STORED = Path(__file__).with_name("published.csv")
NUMBERS = ["estimate", "low", "high"]
WORDS = ["id", "role", "variant", "measure", "holds_if", "verdict", "differs_in"]
TRACKED = ["lambda0", "a − b", "k_plus/2 + k_minus", "lambda1", "a", "b"]  # as the README has them


def config_digest(file):
    """Return a digest of a config's values, whatever its comments, titles and captions."""

    def without_words(value):
        if not isinstance(value, dict):
            return value
        return {
            key: without_words(x) for key, x in value.items() if key not in ("title", "caption")
        }

    return json_digest(without_words(reading.read_file(file)))


def measured(folder):
    """Return the table as the results in a study's folder give it."""
    findings, errors, shares, tracks = (
        pd.read_parquet(folder / f"results/{name}.parquet")
        for name in ("claims", "switching_own_jumps", "outlook_shares", "outlook_tracks")
    )
    rows = [{"id": "config", "measure": config_digest(folder / "config.yaml")}]
    rows += findings.to_dict("records")
    errors = errors.query("measure == 'rmse' and scheme == 'tem'")
    slopes = np.diff(np.log(errors.estimate)) / np.diff(np.log(errors.h))
    for h, slope in zip(errors.h[1:], slopes, strict=True):
        rows.append({"id": "local_slope", "measure": f"down to h = {h:g}", "estimate": slope})
    for index in ("first", "total"):
        for name, share in zip(shares.parameter, shares[index], strict=True):
            rows.append({"id": f"sobol_{index}", "measure": name, "estimate": share})
    # The README says only whether the tracks tell a parameter, so other draws of ABC may pass.
    for name, narrowed in tracks.set_index("parameter").narrowed[TRACKED].items():
        verdict = "told" if narrowed > 3 else "not told" if narrowed < 1.5 else "partly told"
        rows.append({"id": "tracks", "measure": name, "verdict": verdict})
    return pd.DataFrame(rows, columns=WORDS + NUMBERS).fillna(dict.fromkeys(WORDS, ""))


def stored():
    return pd.read_csv(STORED, dtype=dict.fromkeys(WORDS, str)).fillna(dict.fromkeys(WORDS, ""))


def is_default_config(folder):
    """Return whether a study's config is the one that the stored table was made from."""
    return config_digest(folder / "config.yaml") == stored().measure[0]


def differences(expected, found):
    """Return, as text, the rows in which two tables differ by more than the stored digits."""
    if len(expected) != len(found):
        return f"The table has {len(expected)} rows, and the results have {len(found)}."
    same = np.isclose(expected[NUMBERS], found[NUMBERS], rtol=1e-4, atol=1e-9, equal_nan=True)
    differs = ~same.all(axis=1) | (expected[WORDS] != found[WORDS]).any(axis=1)
    if not differs.any():
        return ""
    both = pd.concat({"published": expected[differs], "found": found[differs]})
    return both.swaplevel().sort_index().to_csv(header=False, float_format="%.6g")


def check(folder):
    """Exit with the differences, if the default config's results are not the published ones."""
    if is_default_config(folder) and (text := differences(stored(), measured(folder))):
        sys.exit(
            f"{text}\nThese results differ from those that README.md and docs/claims.md quote. "
            "If you have changed the code on purpose, run `make published` and correct those pages."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the stored table")
    if parser.parse_args().write:
        measured(Path()).to_csv(STORED, index=False, float_format="%.6g")
    else:
        check(Path())
