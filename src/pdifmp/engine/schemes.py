"""One step of the flow between jumps, as formulas for the new y."""

from collections.abc import Sequence

from pdifmp.compiler import calculus, graph
from pdifmp.compiler.graph import ZERO, Node, fma, times

Vector = Sequence[Node]
Diffusion = Sequence[dict[int, Node]]  # for each component, its entries that are not 0


def euler_maruyama(y: Vector, b: Vector, sigma: Diffusion, h: Node, dw: Vector) -> list[Node]:
    """y + b h + σ ΔW. Strong order ½ (1 for additive noise), weak order 1."""
    new = []
    for start, slope, row in zip(y, b, sigma, strict=True):
        change = times(slope, h)
        for j, entry in row.items():
            change = fma(entry, dw[j], change)
        new.append(graph.total([start, change]))
    return new


def milstein(y: Vector, b: Vector, sigma: Diffusion, h: Node, dw: Vector) -> list[Node]:
    """Euler–Maruyama plus ½ Σ (σ_j·∇)σ_k (ΔW_j ΔW_k − δ_jk h).

    Strong and weak order 1, if the noise commutes. Otherwise it would need Lévy areas.
    """
    noise = applied(sigma, dw)
    square = calculus.along(noise, dict(zip(y, noise, strict=True)))
    columns: dict[int, dict[Node, Node]] = {}
    for component, row in zip(y, sigma, strict=True):
        for j, entry in row.items():
            columns.setdefault(j, {})[component] = entry
    means: dict[Node, list[Node]] = {component: [] for component in y}
    for column in columns.values():
        for component, term in zip(column, calculus.along([*column.values()], column), strict=True):
            means[component].append(term)
    return [
        new if twice is ZERO else new + 0.5 * (twice - h * graph.total(mean))
        for new, twice, mean in zip(
            euler_maruyama(y, b, sigma, h, dw), square, means.values(), strict=True
        )
    ]


def commutator(y: Vector, sigma: Diffusion, a: Vector, b: Vector) -> tuple[list[Node], list[Node]]:
    """(σa·∇)σb and (σb·∇)σa. The noise commutes if these are equal for all a and b."""
    first, second = applied(sigma, a), applied(sigma, b)
    return (
        calculus.along(second, dict(zip(y, first, strict=True))),
        calculus.along(first, dict(zip(y, second, strict=True))),
    )


def lie_trotter(y: Vector, flows: Sequence[Vector]) -> list[Node]:
    """One exact sub-flow after the other, each over the whole step.

    Strong order 1 for one Wiener process or commuting noise, and ½ otherwise.
    """
    new = list(y)
    for flow in flows:
        new = graph.substitute(flow, dict(zip(y, new, strict=True)))
    return [x if x is old else x + 0.0 for x, old in zip(new, y, strict=True)]  # −0 becomes 0


def applied(sigma: Diffusion, dw: Vector) -> list[Node]:
    return [graph.total(entry * dw[j] for j, entry in row.items()) for row in sigma]
