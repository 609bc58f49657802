"""The README agrees with claims.md, and both with the stored table of the default results.

Those results take minutes, so only the cheap ones are made here. `make` checks all the others
against the stored table; see published.py.
"""

import re
from collections import Counter
from typing import NamedTuple

import pytest

from pdifmp.claims import judging
from pdifmp.claims.rule import Rule
from pdifmp.common import text
from pdifmp.paper import names
from pdifmp.pipeline.steps import loading
from tests.paper import published
from tests.plans import CLAIMS, build, default_jobs
from tests.workspace import ROOT

CHEAP = {
    names.EXAMPLE1: ["strong_order_example1"],
    names.EXAMPLE2: ["strong_order_example2_shared"],
    names.COMPARISON: ["tem_tsm_agree", "tsm_steadier"],
}


class Row(NamedTuple):
    interval: str
    holds_if: str
    verdict: str  # with † if a variant has another

    @classmethod
    def of(cls, found):
        interval = text.interval(found.estimate, found.low, found.high)
        return cls(interval, found.holds_if, found.verdict + " †" * bool(found.differs_in))

    @property
    def estimate(self):
        return float(self.interval.split()[0])


def published_rows():
    page = (ROOT / "docs/claims.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| .* \| .* \| (.*) \| (.*) \| (.*) \|$", page, re.MULTILINE)
    return {name: Row(*cells) for name, *cells in rows}


def missing_from(page, phrases):
    words = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    return [phrase for phrase in phrases if phrase not in words]


def test_the_readmes_findings_are_those_of_the_table_of_claims():
    rows = published_rows()
    assert list(rows) == [name for name, claim in CLAIMS.items() if claim.counted]
    verdicts = Counter(row.verdict for row in rows.values())
    supported, contradicted = verdicts["supported"], verdicts["contradicted"]
    firm, fragile = supported + contradicted, verdicts["contradicted †"]
    assert firm + fragile == len(rows)
    phrases = [
        f"We measure {len(rows)} [claims]",
        f"in {len(default_jobs().plan.variants)} variants",
        f"**{firm} verdicts are the same in every variant**",
        f"{supported} claims are supported, and {contradicted} are contradicted",
        f"**{fragile} verdicts depend on our choices.** With our defaults, each is contradicted",
        f"The fitted slope of {rows['strong_order_theorem'].estimate:.2f} is no order",
        f"the range shrinks to {rows['lambda0_widens'].estimate:.0%}",
    ]
    assert missing_from("README.md", phrases) == []
    assert missing_from("docs/claims.md", [f"The other {firm} hold in every variant"]) == []


@pytest.mark.parametrize("name", CHEAP)
def test_the_cheap_rows_are_what_the_default_config_gives(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    build(jobs := default_jobs(), name)
    result = loading.results(jobs.plan, [name])[name]
    results = {name: result._replace(settings=result.settings.as_dict())}
    found = judging.measure(CLAIMS, results, {}, Rule(**jobs.plan.claims.rule)).query(
        "role == 'claim'"
    )
    for claim in CHEAP[name]:
        assert Row.of(found.set_index("id").loc[claim]) == published_rows()[claim]


def phrases_about(found):
    """What claims.md says of the evidence and the variants, with the numbers of these findings."""

    def detail(claim, measure):
        rows = found[(found.id == claim) & found.measure.str.startswith(measure)]
        (row,) = rows[rows.variant == ""].itertuples()
        return row

    def slope(claim, measure):
        return f"{detail(claim, f'slope {measure}').estimate:.2f}"

    def variant(name, claim):
        (row,) = found[(found.id == claim) & (found.variant == name)].itertuples()
        return row

    theorem, differing = "strong_order_theorem", "of the share whose jumps differ, by"
    tem, tsm = (f"of {scheme}'s RMSE at a =" for scheme in ("TEM", "TSM"))
    milstein = detail(theorem, "slope of the RMSE, by Milstein")
    example2 = detail("strong_order_example2_own", "slope of the RMSE, by TEM")
    switching = detail("weak_order", "slope of the bias when")
    below_zero = detail("stays_in_domain", "share of paths that leave in z")
    lower, wider = (variant("more_bound", x) for x in ("low_lambda0_lowers", "lambda1_widens"))
    a, b, both = (
        variant("walls", x).estimate
        for x in ("attractant_widens", "repellent_narrows", "both_high_widest")
    )
    return [
        f"TEM's slope is {slope(theorem, 'of the RMSE among paths whose jumps agree, by TEM')}.",
        f"(slope {slope(theorem, f'{differing} TEM')})",
        f"has the slope {slope(theorem, f'{differing} Milstein')},",
        f"the RMSE {Row.of(milstein).interval}",
        f"own jumps** has the slope {Row.of(example2).interval}",
        f"extrapolation the slope is {slope('weak_order', 'after Richardson')}.",
        f"it is {Row.of(switching).interval}",
        f"its strong order in x is {slope('tsm_steadier', f'{tsm} 0.5')} against",
        f"against TEM's {slope('tsm_steadier', f'{tem} 0.5')}.",
        f"and its slope is {slope('tsm_steadier', f'{tem} 3')}.",
        f"on up to {below_zero.estimate:.0%} of paths",
        f"its ratio is {variant('off_centre', 'lambda0_widens').estimate:.2f}",
        f"`low_lambda0_lowers` is {lower.verdict} ({lower.estimate:.2f})",
        f"`lambda1_widens` is {wider.verdict}",
        f"`stays_in_domain` is {variant('walls', 'stays_in_domain').verdict}",
        f"the ratios become {a:.0f}, {b:.2f} and {both:.3f}",
    ]


def test_the_stored_table_is_that_of_the_default_config():
    assert published.is_default_config(ROOT), "config.yaml has changed; run `make published`"


def test_every_number_is_that_of_the_stored_table():
    found = published.stored()
    claims = found[found.role == "claim"]
    assert {row.id: Row.of(row) for row in claims.itertuples()} == published_rows()
    assert missing_from("docs/claims.md", phrases_about(found)) == []
    local = found.estimate[found.id == "local_slope"].tolist()
    assert missing_from("README.md", [f"fall from {local[0]:.2f} to {local[-1]:.2f}"]) == []
    assert {row.id: row.differs_in for row in claims.itertuples() if row.differs_in} == {
        "lambda1_widens": "more_bound",
        "low_lambda0_lowers": "more_bound",
        "stays_in_domain": "walls",
    }


def test_the_readmes_outlook_is_that_of_the_stored_table():
    table = published.stored().set_index(["id", "measure"]).sort_index()
    first, total = table.estimate["sobol_first"], table.estimate["sobol_total"]
    phrases = [f"a total Sobol index of {share:.0%}" for share in total[["a", "b"]]]
    phrases += [f"first-order index of about {x:.0%}" for x in first[["a", "b"]].round(1)]
    assert missing_from("README.md", phrases) == []
    assert {*total.nlargest(2).index, total.idxmin()} == {"a", "b", "lambda1"}
    assert set(table.verdict["tracks"][["lambda0", "a − b", "k_plus/2 + k_minus"]]) == {"told"}
    assert set(table.verdict["tracks"][["lambda1", "a", "b"]]) == {"not told"}


@pytest.mark.parametrize(("column", "value"), [("low", 0.123), ("verdict", "inconclusive")])
def test_make_refuses_other_results_but_only_for_the_default_config(
    tmp_path, monkeypatch, column, value
):
    found, config = published.stored(), (ROOT / "config.yaml").read_text(encoding="utf-8")
    monkeypatch.setattr(published, "measured", lambda folder: found)
    (tmp_path / "config.yaml").write_text(config, encoding="utf-8")
    published.check(tmp_path)
    found.loc[1, column] = value
    with pytest.raises(SystemExit, match=f"found,strong_order_example1.*{value}"):
        published.check(tmp_path)
    (tmp_path / "config.yaml").write_text(config.replace("seed: 1", "seed: 2"), encoding="utf-8")
    published.check(tmp_path)
