"""Draw the strong error over the step and, with own jumps, the share of paths that differ."""

from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.plotting import error_plots, style
from pdifmp.experiments.records import Look
from pdifmp.experiments.strong_error.simulation import Settings
from pdifmp.experiments.tables import Result


def draw(result: Result[Settings], look: Look) -> Figure:
    settings, table = result.settings, result.table
    quantity = f"RMSE of {error_plots.observed(settings)}"
    if settings.decisions == "shared":
        guides = (0.5, 1, 1.5) if table.slope.max() > 1.25 else (0.5, 1)
        return error_plots.draw(result, look, {"rmse": ""}, guides, quantity)

    height = error_plots.HEIGHT + 0.3 * (len(settings.schemes) - 1)
    figure, pairs = style.grid(len(settings.panels), 2, height)
    errors = {"rmse": ", all paths", "rmse_agreeing": ", jumps agree"}
    has_order_1 = any(name not in ("tem", "implicit") for name in settings.schemes)
    slopes = (0.25, 0.5, 1) if has_order_1 else (0.25, 0.5)
    for k, (left, right) in enumerate(pairs):
        rows = table[table.panel == k]
        error_plots.draw_measures(left, rows, look, errors, slopes)
        error_plots.label(left, settings, look, k, 2 * k, quantity)
        error_plots.draw_measures(right, rows, look, {"share_differing": ""}, (0.5, 1))
        right.set_title(style.title(2 * k + 1, "paths whose jumps differ"))
        right.set(xlabel=left.get_xlabel(), ylabel="log₂ share of paths")
    return figure


def caption(result: Result[Settings], look: Look) -> str:
    settings = result.settings
    schemes = text.listed(look.schemes[name] for name in settings.schemes)
    jumps, measures = "Every run jumps when the reference does.", ["rmse"]
    if settings.decisions == "own":
        measures += ["rmse_agreeing", "share_differing"]
        jumps = "Each run decides its own jumps, from the same random numbers."
    return (
        f"The root-mean-square error in {error_plots.observed(settings)} of {schemes} against "
        f"{error_plots.reference(settings, look)}, over {settings.paths:,} paths, at the time when "
        f"it is greatest.{error_plots.observable(settings)} {jumps} "
        f"{error_plots.fits(result.table, look, measures)}"
    )
