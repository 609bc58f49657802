"""Draw the bias over the step, before and after Richardson extrapolation."""

from matplotlib.figure import Figure

from pdifmp.common import text
from pdifmp.experiments.plotting import error_plots
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result
from pdifmp.experiments.weak_error.simulation import Settings


def draw(result: Result[Settings], look: Look) -> Figure:
    quantity = f"|bias| of E {error_plots.observed(result.settings)}"
    measures = {"bias": "", "richardson": ", extrapolated"}
    return error_plots.draw(result, look, measures, (1, 2), quantity)


def caption(result: Result[Settings], look: Look) -> str:
    settings, table = result.settings, result.table
    schemes = text.listed(look.schemes[name] for name in settings.schemes)
    why = ", as is any point that does not stand clear of the Monte Carlo error"
    fits = error_plots.fits(table, look, ["bias", "richardson"], why)
    words = (
        f"The bias in E {error_plots.observed(settings)} at the final time, of {schemes} and "
        f"after Richardson extrapolation, against {error_plots.reference(settings, look)}, over "
        f"{settings.paths:,} paths.{error_plots.observable(settings)} {fits}"
    )
    # A reference stands in for the known expectation, so show that the two agree.
    for k, panel in enumerate(settings.panels):
        if panel.expected is not None and settings.reference != "expected":
            row = table[table.panel == k].iloc[0]
            mean = text.interval(row.reference, row.reference_low, row.reference_high)
            known = text.number(panel.expected)
            words += f" The reference's mean is {mean}, and the known expectation {known}."
    return words
