"""The numerical schemes for one step between events, as formulas for the new y.

The Euler–Maruyama scheme freezes the drift and the diffusion at the start of the step. Milstein's
scheme adds the next term of the Itô–Taylor expansion, whose derivatives are taken from the traced
diffusion, and the Taylor scheme adds all those of order 1.5. A splitting scheme composes the exact
flows of parts of the equation. With thinning, the first and the last are the paper's TEM and TSM.
`SCHEMES` lists the built-in ones, and runtime/own_schemes.py traces those that users write.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pdifmp.common import checks
from pdifmp.compiler import calculus, graph
from pdifmp.compiler.graph import ONE, ZERO, Node, fma, times
from pdifmp.engine.newton import ImplicitStep

Formulas = Sequence[Node]
Diffusion = Sequence[dict[int, Node]]  # for each component, its entries that are not 0
Field = dict[Node, Node]  # a vector field, by the symbols of its components; others are 0


class Equation(NamedTuple):
    """The parts from which a step is made, as formulas in the symbols t, y, v, h, dw and dz."""

    t: Node
    y: Formulas
    drift: Formulas
    sigma: Diffusion
    flows: Sequence[Formulas]  # the new y after each of the flows that the scheme needs
    h: Node
    dw: Formulas
    dz: Formulas  # the integrals of W(s) − W(t) over the step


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
    needs_separate_noise
        Whether it has its order only if no Wiener process moves another's column.
    """

    label: str
    order: float
    step: Callable[[Equation], list[Node]]
    needs: str | None = None
    needs_commuting_noise: bool = False
    needs_separate_noise: bool = False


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
    means = _summed(y, [_along(column, column) for column in _columns(y, sigma).values()])
    return [
        new if square is ZERO else new + 0.5 * (square - equation.h * mean)
        for new, square, mean in zip(euler_maruyama(equation), squares, means, strict=True)
    ]


def taylor(equation: Equation) -> list[Node]:
    """Return the Itô–Taylor step of strong order 1.5, for noise with L_j σ_k = 0 unless j = k.

    Here L_j is σ_j·∇ and L₀ is the generator. To Milstein's step it adds

        L₀ (½ b h² + σ (ΔW h − ΔZ)) + Σ (L_j b ΔZ_j + ½ L_j L_j σ_j (ΔW_j² / 3 − h) ΔW_j).
    """
    t, y, drift, sigma, _, h, dw, dz = equation
    columns, b = _columns(y, sigma), dict(zip(y, drift, strict=True))
    lagged = applied(sigma, [w * h - z for w, z in zip(dw, dz, strict=True)])
    inner = {x: graph.total([times(b[x], 0.5 * h * h), s]) for x, s in zip(y, lagged, strict=True)}

    # The generator is ∂/∂t + (b − ½ Σ L_j σ_j)·∇ + ½ Σ L_j L_j.
    terms, velocities = [_along(b, dict(zip(y, applied(sigma, dz), strict=True)))], [b]
    for j, column in columns.items():
        bend = _along(column, column)
        velocities.append(_scaled(bend, -0.5))
        terms.append(_scaled(_along(_along(inner, column), column), 0.5))
        terms.append(_scaled(_along(bend, column), (dw[j] * dw[j] * (1 / 6) - 0.5 * h) * dw[j]))
    terms.append(_along(inner, {t: ONE} | dict(zip(y, _summed(y, velocities), strict=True))))
    return _summed(y, [*terms, dict(zip(y, milstein(equation), strict=True))])


def backward_euler(equation: Equation) -> list[Node]:
    """Return the split step: z = y + b(t + h, z) h, and then z + σ(t, z) ΔW."""
    t, y, h = equation.t, equation.y, equation.h
    z = ImplicitStep(equation.drift, t, y)(t + h, y, h)
    noise_alone = euler_maruyama(equation._replace(drift=[ZERO] * len(y)))
    return graph.substitute(noise_alone, dict(zip(y, z, strict=True)))


def _columns(y: Formulas, sigma: Diffusion) -> dict[int, Field]:
    """Return the column σ_j of each Wiener process that has an effect."""
    columns: dict[int, Field] = {}
    for component, row in zip(y, sigma, strict=True):
        for j, entry in row.items():
            columns.setdefault(j, {})[component] = entry
    return columns


def _along(field: Field, direction: Field) -> Field:
    """Return (direction·∇) field."""
    return dict(zip(field, calculus.along([*field.values()], direction), strict=True))


def _scaled(field: Field, factor: Node | float) -> Field:
    return {component: times(x, graph.as_node(factor)) for component, x in field.items()}


def _summed(y: Formulas, fields: Sequence[Field]) -> list[Node]:
    return [graph.total(field[x] for field in fields if x in field) for x in y]


def composition(equation: Equation) -> list[Node]:
    """Return the Lie–Trotter step: one exact flow after the other, each over the whole step."""
    y = new = list(equation.y)
    for flow in equation.flows:
        new = graph.substitute(flow, dict(zip(y, new, strict=True)))
    return [x if x is old else x + 0.0 for x, old in zip(new, y, strict=True)]  # −0 becomes 0


SCHEMES = {
    "tem": Scheme("TEM", 0.5, euler_maruyama),
    "milstein": Scheme("Milstein", 1, milstein, needs_commuting_noise=True),
    "taylor": Scheme("Taylor", 1.5, taylor, needs_separate_noise=True),
    "implicit": Scheme("implicit Euler", 0.5, backward_euler),
    "tsm": Scheme("TSM", 1, composition, needs="subflows"),
    "exact": Scheme("the exact flow", float("inf"), composition, needs="exact_flow"),
}


def named(name: str) -> Scheme:
    """Return the scheme of this name, or raise a ValueError that lists the names."""
    return SCHEMES[checks.one_of("scheme", name, SCHEMES)]


def mixed_derivative(y: Formulas, sigma: Diffusion, a: Formulas, b: Formulas) -> list[Node]:
    """Return (σa·∇)σb. The noise commutes if that is symmetric in a and b."""
    return calculus.along(applied(sigma, b), dict(zip(y, applied(sigma, a), strict=True)))


def applied(sigma: Diffusion, dw: Formulas) -> list[Node]:
    """Return the product of the matrix σ with a vector."""
    return [graph.total(entry * dw[j] for j, entry in row.items()) for row in sigma]
