"""The numerical schemes for one step between events, as formulas for the new y.

The Euler–Maruyama scheme freezes the drift and the diffusion at the start of the step. Milstein's
scheme adds the next term of the Itô–Taylor expansion, whose derivatives are taken from the traced
diffusion. A splitting scheme composes the exact flows of parts of the equation. With thinning, the
first and the last are the paper's TEM and TSM. `SCHEMES` lists them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pdifmp.common import checks
from pdifmp.compiler import calculus, graph
from pdifmp.compiler.graph import ZERO, Node, fma, times

Formulas = Sequence[Node]
Diffusion = Sequence[dict[int, Node]]  # for each component, its entries that are not 0


class Equation(NamedTuple):
    """The parts from which a step is made, as formulas in the symbols t, y, v, h and dw."""

    t: Node
    y: Formulas
    drift: Formulas
    sigma: Diffusion
    flows: Sequence[Formulas]  # the new y after each of the flows that the scheme needs
    h: Node
    dw: Formulas  # empty if there is no noise


@dataclass(frozen=True)
class Scheme:
    """A way to take one step.

    Attributes
    ----------
    label
        Its name in figures and captions.
    order
        Its strong order between jumps, for one Wiener process.
    step
        The function that returns the formulas for the new y.
    needs
        The field of `Model` that holds the flows which the scheme is made of, if any.
    needs_commuting_noise
        Whether it has its order only if the columns of the diffusion commute.
    has_eulers_stability
        Whether a step multiplies an error by 1 + hλ, as Euler's does. Only then can a run warn that
        h is unstable.
    """

    label: str
    order: float
    step: Callable[[Equation], list[Node]]
    needs: str | None = None
    needs_commuting_noise: bool = False
    has_eulers_stability: bool = False


def euler_maruyama(equation: Equation) -> list[Node]:
    """Return y + b h + σ ΔW."""
    new = []
    for start, slope, row in zip(equation.y, equation.drift, equation.sigma, strict=True):
        change = times(slope, equation.h)
        for j, entry in row.items():
            change = fma(entry, equation.dw[j], change)
        new.append(graph.total([start, change]))
    return new


def milstein(equation: Equation) -> list[Node]:
    """Return the Euler–Maruyama step plus ½ Σ (σ_j·∇)σ_k (ΔW_j ΔW_k − δ_jk h)."""
    y, sigma = equation.y, equation.sigma
    noise = applied(sigma, equation.dw)
    squares = calculus.along(noise, dict(zip(y, noise, strict=True)))
    means = _mean_squares(y, sigma)
    return [
        new if square is ZERO else new + 0.5 * (square - equation.h * mean)
        for new, square, mean in zip(euler_maruyama(equation), squares, means, strict=True)
    ]


def _mean_squares(y: Formulas, sigma: Diffusion) -> list[Node]:
    """Return Σ (σ_j·∇)σ_j."""
    columns: dict[int, dict[Node, Node]] = {}
    for component, row in zip(y, sigma, strict=True):
        for j, entry in row.items():
            columns.setdefault(j, {})[component] = entry
    terms: dict[Node, list[Node]] = {component: [] for component in y}
    for column in columns.values():
        for component, term in zip(column, calculus.along([*column.values()], column), strict=True):
            terms[component].append(term)
    return [graph.total(one) for one in terms.values()]


def composition(equation: Equation) -> list[Node]:
    """Return the Lie–Trotter step: one exact flow after the other, each over the whole step."""
    y = new = list(equation.y)
    for flow in equation.flows:
        new = graph.substitute(flow, dict(zip(y, new, strict=True)))
    return [x if x is old else x + 0.0 for x, old in zip(new, y, strict=True)]  # −0 becomes 0


SCHEMES = {
    "tem": Scheme("TEM", 0.5, euler_maruyama, has_eulers_stability=True),
    "milstein": Scheme(
        "Milstein", 1, milstein, needs_commuting_noise=True, has_eulers_stability=True
    ),
    "tsm": Scheme("TSM", 1, composition, needs="subflows"),
    "exact": Scheme("the exact flow", float("inf"), composition, needs="exact_flow"),
}


def named(name: str) -> Scheme:
    """Return the scheme of this name, or raise a ValueError that lists the names."""
    return SCHEMES[checks.one_of("scheme", name, SCHEMES)]


def commutator(
    y: Formulas, sigma: Diffusion, a: Formulas, b: Formulas
) -> tuple[list[Node], list[Node]]:
    """Return (σa·∇)σb and (σb·∇)σa. The noise commutes if these are equal for all a and b."""
    first, second = applied(sigma, a), applied(sigma, b)
    return (
        calculus.along(second, dict(zip(y, first, strict=True))),
        calculus.along(first, dict(zip(y, second, strict=True))),
    )


def applied(sigma: Diffusion, dw: Formulas) -> list[Node]:
    """Return the product of the matrix σ with a vector."""
    return [graph.total(entry * dw[j] for j, entry in row.items()) for row in sigma]
