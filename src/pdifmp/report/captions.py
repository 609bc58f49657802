"""A figure's title and caption, written from its settings so that they cannot disagree."""

from pdifmp.common import text
from pdifmp.experiments.distribution import is_survival
from pdifmp.experiments.panels import Settings

SUMMARY = (
    "The sweeps in summary",
    "The range of x is a path's maximum minus its minimum, over every step. Points are its "
    "median over the ensemble, and bars the median's 95% interval, which can be smaller than "
    "the marker. Only the difference of a and b enters the equations.",
)
_FITS = "Bars and brackets are 95% intervals. Hollow points are left out of the fit."


def describe(settings: Settings, look: Settings) -> tuple[str, str]:
    kind, model = settings["kind"], settings["model"].rpartition(":")[2]
    title = f"{kind.replace('_', ' ').capitalize()} of {model}"
    if look.get("figure"):
        return title, f"Drawn by {look['figure']}, from {settings['paths']:,} paths."
    return title, _BY_KIND[kind](settings, look) + _walls(settings)


def _walls(settings: Settings) -> str:
    ends = ", ".join(f"{name} in {text.span(x)}" for name, x in settings.get("domain", {}).items())
    verb = "reflected" if settings.get("at_domain") == "reflect" else "stopped"
    return f" Paths are {verb} at the edge of the domain, {ends}." if ends else ""


def _ensembles(what: str, settings: Settings) -> str:
    caption = f"{what}, by {text.scheme(settings['scheme'])} with h = {text.step(settings['h'])}."
    if varied := [text.symbol(name) for name in settings["panels"][0]["params"]]:
        caption += (
            f" The panels share their random numbers, and differ in {' and '.join(varied)} alone."
        )
    return caption


def _distribution(settings: Settings, look: Settings) -> str:
    paths, end = f"{settings['paths']:,} paths", f"t = {text.number(settings['t_end'])}"
    if is_survival(settings):
        caption = _ensembles(f"The share of {paths} that have not yet stopped", settings)
        return f"{caption} The mean is over the paths that stop by {end}."
    return _ensembles(f"The law of {look['show']} at {end} over {paths}", settings)


def _sweep(settings: Settings, look: Settings) -> str:
    if plane := look.get("plane"):
        return _ensembles(
            f"A few of {settings['paths']:,} paths in the plane of {' and '.join(plane)}", settings
        )
    what = f"One path of {look['show']} over the median and the 5–95% band of {settings['paths']:,}"
    caption = _ensembles(what, settings)
    if "at_domain" not in settings and (domain := look["domain"].get(look["show"])):
        caption += (
            f" A panel says so if paths leave {text.span(domain)}; "
            "if they go far, its axis is logarithmic outside that."
        )
    return caption


def _schemes(settings: Settings) -> str:
    return " and ".join(map(text.scheme, settings["schemes"]))


def _reference(settings: Settings) -> str:
    if settings["reference"] == "expected":
        return "its known expectation"
    step = "" if settings["reference"] == "exact" else f" at h = {text.step(settings['reference'])}"
    return f"{text.scheme(settings['reference_scheme'])}{step} on the same noise"


def _observable(settings: Settings) -> str:
    return " F(y) is y / (1 + |y|)." if settings["observable"] == "bounded" else ""


def _strong_error(settings: Settings, look: Settings) -> str:
    jumps = "Every run jumps when the reference does."
    if settings["decisions"] == "own":
        jumps = "Each run decides its own jumps, from the same random numbers."
    return (
        f"The root-mean-square error in {text.observed(settings)} of {_schemes(settings)} against "
        f"{_reference(settings)}, over {settings['paths']:,} paths, at the time when it is "
        f"greatest.{_observable(settings)} {jumps} {_FITS}"
    )


def _weak_error(settings: Settings, look: Settings) -> str:
    return (
        f"The bias in E {text.observed(settings)} at the final time, of {_schemes(settings)} and "
        f"after Richardson extrapolation, against {_reference(settings)}, over "
        f"{settings['paths']:,} paths.{_observable(settings)} {_FITS} That is so for any point "
        "which does not stand clear of the Monte Carlo error."
    )


def _scheme_comparison(settings: Settings, look: Settings) -> str:
    return (
        f"Left: one path of {look['show']} by {_schemes(settings)}. All curves share one Brownian "
        "path and one set of proposals. Right: their difference, under its root mean square over "
        f"time and {settings['paths']:,} paths."
    )


_BY_KIND = {
    "sweep": _sweep,
    "distribution": _distribution,
    "strong_error": _strong_error,
    "weak_error": _weak_error,
    "scheme_comparison": _scheme_comparison,
}
