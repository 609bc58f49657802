"""The paper's claims, in a file like any author's. docs/claims.md gives their verdicts."""

from collections.abc import Iterator

import numpy as np

from pdifmp.analysis import estimates
from pdifmp.analysis.estimates import paired_ratio, totals
from pdifmp.claims import Finding, claim
from pdifmp.claims.results import Results, Unmeasurable
from pdifmp.claims.rule import Region
from pdifmp.common import text
from pdifmp.engine.schemes import SCHEMES
from pdifmp.experiments.sweep.table import leaves
from pdifmp.paper import names
from pdifmp.paper.results import ranges_in, result_of, slope

Findings = Iterator[Finding]


def _rmse_slopes(
    results: Results, name: str, scheme: str, holds: Region, **required: str
) -> Findings:
    """Yield the slope of a scheme's RMSE in each panel of a strong study."""
    result = result_of(results, name, "strong_error", **required)
    for k, panel in enumerate(result.settings.panels):
        setting = f" at {text.assignments(panel.params)}" if panel.params else ""
        measure = f"slope of {SCHEMES[scheme].label}'s RMSE{setting}"
        yield Finding(measure, slope(result, "rmse", scheme, k), holds)


def _end_to_end(results: Results, name: str, parameter: str, holds: Region) -> Findings:
    """Yield the ratio of the ranges of x at a swept parameter's highest and lowest values."""
    ranges = ranges_in(results, name)
    low, high = ranges.ends(parameter)
    found = paired_ratio(ranges.where(**{parameter: high}), ranges.where(**{parameter: low}))
    at = f"{text.symbol(parameter)} = {text.number(high)} over that at {text.number(low)}"
    across = (
        "across the panels of" if len(ranges.params) > ranges.params[parameter].nunique() else "in"
    )
    yield Finding(f"range of x at {at}, {across} {name}", found, holds)


@claim("TEM's RMSE falls with slope ½ in Example 1")
def strong_order_example1(results: Results) -> Findings:
    yield from _rmse_slopes(results, names.EXAMPLE1, "tem", results.rule.order(0.5))


@claim("TEM's RMSE falls with slope ½ in Example 2, when the jumps are shared")
def strong_order_example2_shared(results: Results) -> Findings:
    yield from _rmse_slopes(
        results, names.EXAMPLE2, "tem", results.rule.order(0.5), decisions="shared"
    )


def _own_jumps(results: Results, name: str, **required: str) -> Findings:
    """Yield the slopes of a study with own jumps: for TEM, and for Milstein if it was run."""
    result = result_of(results, name, "strong_error", decisions="own", **required)
    half = results.rule.order_at_least(0.5)
    for scheme in ["tem", "milstein"] if "milstein" in result.settings.schemes else ["tem"]:
        by = f", by {SCHEMES[scheme].label}"
        yield Finding(f"slope of the RMSE{by}", slope(result, "rmse", scheme), half)
        agreeing = slope(result, "rmse_agreeing", scheme)
        yield Finding(f"slope of the RMSE among paths whose jumps agree{by}", agreeing, half)
        # The error of such a path does not fall with h, so the bound needs their share to be O(h).
        differing = slope(result, "share_differing", scheme)
        yield Finding(
            f"slope of the share whose jumps differ{by}", differing, results.rule.order_at_least(1)
        )


@claim(
    "Theorem 4.1: TEM's mean-square error is at most L·h when each path decides its own jumps "
    "(in a model that meets its assumptions, with a bounded F)",
)
def strong_order_theorem(results: Results) -> Findings:
    yield from _own_jumps(results, names.SWITCHING_OWN, observable="bounded")


@claim(
    "The same bound in Example 2, which lies outside the theorem's assumptions: "
    "evidence, and no claim of the paper",
    counted=False,
)
def strong_order_example2_own(results: Results) -> Findings:
    yield from _own_jumps(results, names.EXAMPLE2_OWN)


@claim("TEM's weak error is c·h + O(h²)")
def weak_order(results: Results) -> Findings:
    result = result_of(results, names.WEAK, "weak_error")
    yield Finding("slope of the bias", slope(result, "bias"), results.rule.order(1))
    extrapolated = slope(result, "richardson")
    yield Finding(
        "slope after Richardson extrapolation", extrapolated, results.rule.order_at_least(2)
    )
    # At a constant rate no two runs decide a jump differently, as they do in this model.
    if names.WEAK_SWITCHING in results:
        found = slope(result_of(results, names.WEAK_SWITCHING, "weak_error"), "bias")
        yield Finding("slope of the bias when the rate depends on y", found, results.rule.order(1))


@claim("A higher λ₀ widens the cell's fluctuation")
def lambda0_widens(results: Results) -> Findings:
    yield from _end_to_end(results, names.LAMBDA0, "lambda0", results.rule.wider)


@claim("A lower λ₁ narrows the fluctuation")
def lambda1_widens(results: Results) -> Findings:
    yield from _end_to_end(results, names.LAMBDA1, "lambda1", results.rule.wider)


@claim("More attractant (a) widens the fluctuation")
def attractant_widens(results: Results) -> Findings:
    for name in (names.AB_HIGH, names.AB_LOW):
        yield from _end_to_end(results, name, "a", results.rule.wider)


@claim("More repellent (b) inhibits migration")
def repellent_narrows(results: Results) -> Findings:
    for name in (names.AB_HIGH, names.AB_LOW):
        yield from _end_to_end(results, name, "b", results.rule.narrower)


@claim("The cell is most dynamic when a and b are both high")
def both_high_widest(results: Results) -> Findings:
    for name in (names.AB_HIGH, names.AB_LOW):
        ranges = ranges_in(results, name)
        a, b = ranges.ends("a")[1], ranges.ends("b")[1]
        others = ranges.params[(ranges.params.a != a) | (ranges.params.b != b)]
        rival = others.loc[max(others.index, key=lambda k: np.median(ranges.values[:, k]))]
        found = paired_ratio(ranges.where(a=a, b=b), ranges.where(a=rival.a, b=rival.b))
        both, widest = text.assignments({"a": a, "b": b}), text.assignments(rival[["a", "b"]])
        measure = f"range of x at {both} over that of the widest other panel ({widest}), in {name}"
        yield Finding(measure, found, results.rule.wider)


@claim("With the lower λ₀ of Fig. 6, the fluctuation lies below that of Fig. 5")
def low_lambda0_lowers(results: Results) -> Findings:
    low, high = ranges_in(results, names.AB_LOW), ranges_in(results, names.AB_HIGH)
    alike = low.params.drop(columns="lambda0").equals(high.params.drop(columns="lambda0"))
    if not alike or not low.params.lambda0.max() < high.params.lambda0.min():
        raise Unmeasurable(f"{low.name} must be {high.name} with a lower lambda0")
    paths = min(len(low.values), len(high.values))
    found = paired_ratio(low.values[:paths], high.values[:paths])
    lower, higher = (text.number(one.params.lambda0[0]) for one in (low, high))
    measure = f"range of x at λ₀ = {lower} over that at {higher}, across the panels"
    yield Finding(measure, found, results.rule.narrower)


def _compared(results: Results, column: str, scheme: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps of the schemes' comparison, and a column of its sample as (path, step)."""
    settings, _, sample, _ = result_of(results, names.COMPARISON, "scheme_comparison")
    if set(settings.schemes) != {"tem", "tsm"} or column not in sample:
        raise Unmeasurable(f"{names.COMPARISON} does not compare tem and tsm on x")
    steps = np.array(settings.steps)
    return steps, sample[sample.scheme == scheme][column].to_numpy().reshape(-1, len(steps))


@claim("TEM and TSM meet as h falls")
def tem_tsm_agree(results: Results) -> Findings:
    steps, squares = _compared(results, "x_square_difference", "tem")
    means = totals(squares) / totals(np.ones_like(squares))
    found = estimates.order(steps, np.sqrt(means)) if means.all() else estimates.UNKNOWN
    yield Finding("slope of their RMS difference in x", found, results.rule.converges)


@claim("TSM varies less than TEM at the coarsest step")
def tsm_steadier(results: Results) -> Findings:
    ranges = {}
    for scheme in ("tem", "tsm"):
        (steps, high), (_, low) = (_compared(results, end, scheme) for end in ("x_max", "x_min"))
        ranges[scheme] = (high - low)[:, 0]
    measure = f"range of x by TSM over that by TEM, at h = {text.step(steps[0])}"
    yield Finding(measure, paired_ratio(ranges["tsm"], ranges["tem"]), results.rule.narrower)
    yield from _rmse_slopes(results, names.GLIOMA_ERROR, "tem", results.rule.order_at_least(0.5))
    yield from _rmse_slopes(results, names.GLIOMA_ERROR, "tsm", results.rule.order_at_least(1))


@claim("The state stays in its domain")
def stays_in_domain(results: Results) -> Findings:
    leaving: dict[str, list[tuple[str, np.ndarray]]] = {"": []}
    for name in names.SWEEPS:
        settings, _, sample, _ = result_of(results, name, "sweep")
        if not settings.domain:
            raise Unmeasurable(f"{name} has no domain")
        for k, paths in sample.groupby("panel"):
            where = f"{name}, {text.assignments(settings.panels[k].params)}"
            left = {key: leaves(paths, key, ends) for key, ends in settings.domain.items()}
            leaving[""].append((where, np.any(list(left.values()), axis=0)))
            for key, flags in left.items():
                leaving.setdefault(f" in {key}", []).append((where, flags))
    for component, panels in leaving.items():
        where, flags = max(panels, key=lambda panel: panel[1].mean())
        found = estimates.share(int(flags.sum()), len(flags), picked_from=len(panels))
        worst = f"the worst panel ({where})" if flags.any() else "every panel"
        yield Finding(f"share of paths that leave{component}, in {worst}", found, results.rule.rare)
