"""The commonest distributions of scipy.stats, as formulas on top of scipy.special.

The audit checks each formula against SciPy's value. So a formula must be as accurate as SciPy's,
and where SciPy's loses digits it must lose them in the same way.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pdifmp.compiler import graph
from pdifmp.compiler.graph import TRUE, Node, greatest, least, real, where
from pdifmp.compiler.operations import Op
from pdifmp.compiler.trace.symbols import arrays
from pdifmp.compiler.trace.symbols.numbers import NUMPY_FLOAT, Number, value

Formula = Callable[..., Node]
log, exp, floor = (partial(real, op) for op in (Op.LOG, Op.EXP, Op.FLOOR))
log1p, lgamma = partial(graph.library, "log1p"), partial(graph.library, "scipy.gammaln")


def _are_positive(*shapes: Node) -> Node:
    return graph.every(x > 0 for x in shapes)


class Formulas(NamedTuple):
    """A distribution in standard form. Each formula takes a point and the shape parameters."""

    support: Callable[..., tuple[Any, Any]]
    log_density: Formula
    cdf: Formula
    sf: Formula
    ppf: Formula  # for a discrete law, a real number near it
    is_valid: Formula = _are_positive
    # These replace the general formulas, where SciPy has one of its own.
    density: Formula | None = None
    logcdf: Formula | None = None
    logsf: Formula | None = None


def special(name: str, *args: Any) -> Node:
    return graph.library(f"scipy.{name}", *args)


def _times_log(x: Node, logarithm: Node) -> Node:
    """Return x times a logarithm, with 0 × log 0 taken as 0."""
    return where(x.eq(0), 0.0, x * logarithm)


def _log_bell(x: Node) -> Node:
    return -x * x / 2 - math.log(2 * math.pi) / 2


def _log_student(x: Node, df: Node) -> Node:
    constant = log(special("poch", df / 2, 0.5)) - log(df * math.pi) / 2
    return where(df < math.inf, constant - (df + 1) / 2 * log1p(x * x / df), _log_bell(x))


def _log_trials(successes: Node, failures: Node, p: Node) -> Node:
    return _times_log(successes, log(p)) + _times_log(failures, log1p(-p))


def _log_poisson(k: Node, mu: Node) -> Node:
    """Return the log probability of k. For a large k, Stirling's series avoids cancellation."""
    deviance = (mu - k) - k * log1p((mu - k) / k)
    stirling = log(2 * math.pi * k) / 2 + (1 / 12 - 1 / (360 * k * k)) / k
    return where(k < 100, _times_log(k, log(mu)) - lgamma(k + 1) - mu, -deviance - stirling)


def _binomial(successes: Node, failures: Node, p: Node) -> Node:
    """Return the probability as a ratio of Poisson's, which keeps its digits for many trials."""
    n = successes + failures
    return exp(
        _log_poisson(successes, n * p) + _log_poisson(failures, n * (1 - p)) - _log_poisson(n, n)
    )


def _log_of(tail: Node, other_tail: Node) -> Node:
    """Return the logarithm of a probability, which near 1 is taken from its complement."""
    return where(tail < 0.5, log(tail), log1p(-other_tail))


DISTRIBUTIONS = {
    "norm": Formulas(
        lambda: (-math.inf, math.inf),
        _log_bell,
        cdf=lambda x: special("ndtr", x),
        sf=lambda x: special("ndtr", -x),
        ppf=lambda q: special("ndtri", q),
        logcdf=lambda x: special("log_ndtr", x),
        logsf=lambda x: special("log_ndtr", -x),
    ),
    "lognorm": Formulas(
        lambda s: (0.0, math.inf),
        lambda x, s: where(x > 0, _log_bell(log(x) / s) - log(s * x), -math.inf),
        cdf=lambda x, s: special("ndtr", log(x) / s),
        sf=lambda x, s: special("ndtr", -log(x) / s),
        ppf=lambda q, s: exp(s * special("ndtri", q)),
        logcdf=lambda x, s: special("log_ndtr", log(x) / s),
        logsf=lambda x, s: special("log_ndtr", -log(x) / s),
    ),
    "expon": Formulas(
        lambda: (0.0, math.inf),
        lambda x: -x,
        cdf=lambda x: -real(Op.EXPM1, -x),
        sf=lambda x: exp(-x),
        ppf=lambda q: -log1p(-q),
        logsf=lambda x: -x,
    ),
    "uniform": Formulas(
        lambda: (0.0, 1.0), lambda x: graph.ZERO, lambda x: x, lambda x: 1 - x, lambda q: q
    ),
    "gamma": Formulas(
        lambda a: (0.0, math.inf),
        lambda x, a: _times_log(a - 1, log(x)) - x - lgamma(a),
        cdf=lambda x, a: special("gammainc", a, x),
        sf=lambda x, a: special("gammaincc", a, x),
        ppf=lambda q, a: special("gammaincinv", a, q),
    ),
    "beta": Formulas(
        lambda a, b: (0.0, 1.0),
        lambda x, a, b: _log_trials(a - 1, b - 1, x) - special("betaln", a, b),
        cdf=lambda x, a, b: special("betainc", a, b, x),
        sf=lambda x, a, b: special("betaincc", a, b, x),
        ppf=lambda q, a, b: special("betaincinv", a, b, q),
    ),
    "t": Formulas(
        lambda df: (-math.inf, math.inf),
        _log_student,
        cdf=lambda x, df: special("stdtr", df, x),
        sf=lambda x, df: special("stdtr", df, -x),
        ppf=lambda q, df: special("stdtrit", df, q),
    ),
    "poisson": Formulas(
        lambda mu: (0.0, math.inf),
        lambda k, mu: _times_log(k, log(mu)) - lgamma(k + 1) - mu,
        cdf=lambda k, mu: special("pdtr", k, mu),
        sf=lambda k, mu: special("pdtrc", k, mu),
        ppf=lambda q, mu: where(mu > 0, special("pdtrik", q, mu), 0.0),
        is_valid=lambda mu: mu >= 0,
    ),
    "binom": Formulas(
        lambda n, p: (0.0, n),
        lambda k, n, p: (
            lgamma(n + 1) - (lgamma(k + 1) + lgamma(n - k + 1)) + _log_trials(k, n - k, p)
        ),
        cdf=lambda k, n, p: special("betaincc", k + 1, n - k, p),
        sf=lambda k, n, p: special("betainc", k + 1, n - k, p),
        ppf=lambda q, n, p: where(n * p * (1 - p) > 0, special("bdtrik", q, n, p), n * p),
        is_valid=lambda n, p: (n >= 0) & n.eq(floor(n)) & (p >= 0) & (p <= 1),
        density=lambda k, n, p: _binomial(k, n - k, p),
    ),
    "nbinom": Formulas(
        lambda n, p: (0.0, math.inf),
        lambda k, n, p: lgamma(n + k) - lgamma(k + 1) - lgamma(n) + _log_trials(n, k, p),
        cdf=lambda k, n, p: special("betainc", n, k + 1, p),
        sf=lambda k, n, p: special("betainc", k + 1, n, 1 - p),
        ppf=lambda q, n, p: where(p < 1, special("nbdtrik", q, n, p), 0.0),
        is_valid=lambda n, p: (n > 0) & (p > 0) & (p <= 1),
        density=lambda k, n, p: n / (n + k) * _binomial(n, k, p),
        logcdf=lambda k, n, p: _log_of(
            special("betainc", n, k + 1, p), special("betainc", k + 1, n, 1 - p)
        ),
    ),
}
METHODS = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf")


def is_listed(thing: Any) -> bool:
    """Return whether something is one of the `DISTRIBUTIONS`, and not frozen."""
    module, name = type(thing).__module__, type(thing).__name__
    return module.startswith("scipy.stats") and name.removesuffix("_gen") in DISTRIBUTIONS


def apply(law: Any, method: str, *args: Any, **options: Any) -> Any:
    """Return `law.method(*args, **options)`, for a distribution that `is_listed`."""
    discrete = hasattr(law, "pmf")
    point = "q" if method == "ppf" else "k" if discrete else "x"
    defaults = {"loc": 0.0} if discrete else {"loc": 0.0, "scale": 1.0}
    names = [point, *(law.shapes or "").replace(",", " ").split(), *defaults]
    either, empty = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.empty
    parameters = [inspect.Parameter(x, either, default=defaults.get(x, empty)) for x in names]
    given = inspect.Signature(parameters).bind(*args, **options)
    given.apply_defaults()

    def one(*numbers: Any) -> Number:
        x, *shapes, loc, scale = map(value, (*numbers, 1.0) if discrete else numbers)
        formulas = DISTRIBUTIONS[type(law).__name__.removesuffix("_gen")]
        if method == "ppf":
            found = loc + scale * _quantile(formulas, discrete, x, shapes)
        elif method.endswith(("cdf", "sf")):
            found = _tail(formulas, discrete, method, (x - loc) / scale, shapes)
        else:
            found = _density(formulas, discrete, method, (x - loc) / scale, scale, shapes)
        return Number(where(formulas.is_valid(*shapes) & (scale > 0) & x.eq(x), found, math.nan))

    return arrays.elementwise(one, NUMPY_FLOAT, *given.args)


def _density(
    law: Formulas, discrete: bool, method: str, x: Node, scale: Node, shapes: list[Node]
) -> Node:
    low, high = law.support(*shapes)
    inside = (x >= low) & (x <= high) & graph.is_finite(x) & (x.eq(floor(x)) if discrete else TRUE)
    logarithm = where(inside, law.log_density(x, *shapes), -math.inf) - log(scale)
    if method.startswith("log"):
        return logarithm
    return where(inside, law.density(x, *shapes) / scale, 0.0) if law.density else exp(logarithm)


def _tail(law: Formulas, discrete: bool, method: str, x: Node, shapes: list[Node]) -> Node:
    low, high = law.support(*shapes)
    never, always = (-math.inf, 0.0) if method.startswith("log") else (0.0, 1.0)
    below, above = (never, always) if method.endswith("cdf") else (always, never)
    args = floor(x) if discrete else x, *shapes
    if formula := getattr(law, method):
        found = formula(*args)
    else:
        tail, other = (law.cdf, law.sf) if method == "logcdf" else (law.sf, law.cdf)
        found = log(tail(*args)) if discrete else _log_of(tail(*args), other(*args))
    return where(x >= high, above, where(x < low if discrete else x <= low, below, found))


def _quantile(law: Formulas, discrete: bool, q: Node, shapes: list[Node]) -> Node:
    low, high = law.support(*shapes)
    found = law.ppf(q, *shapes)
    if discrete:  # the least k whose cdf reaches q is one of the two nearest to that
        k = least(high, greatest(floor(found + 0.5), low))
        found = where(_tail(law, True, "cdf", k, shapes) >= q, k, k + 1)
    at_the_ends = where(q.eq(0), low - discrete, where(q.eq(1), high, math.nan))
    return where((q > 0) & (q < 1), found, at_the_ends)
