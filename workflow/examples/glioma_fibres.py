"""The glioma model in two and three dimensions, where cells turn along the fibres of the brain.

Each component of the position x follows the paper's equation, with the one W. The attractant A
depends on x1 alone. A turn draws the velocity speed · N/|N|, for a normal N whose covariance is the
diffusion tensor D(x); in three dimensions that direction has the paper's ODF as its density.

The fibres are made up: a bundle that passes through the origin along x1 and bends on a circle.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

import pdifmp
from pdifmp.model import Params
from pdifmp.models import glioma
from pdifmp.models.glioma import binding


def fibre(x: Any, p: Params) -> np.ndarray:
    """The fibres' direction: around the centre (0, −1/curvature), and never along x3."""
    tangent = np.array([1 + p.curvature * x[1], -p.curvature * x[0], 0 * x[0]][: len(x)])
    return tangent / np.sqrt((tangent**2).sum(axis=0))


def offset(x: Any, p: Params) -> Any:
    """From the bundle's axis within the plane of its bend, positive on the outside."""
    radius = np.sqrt((1 + p.curvature * x[1]) ** 2 + (p.curvature * x[0]) ** 2)  # over the axis's
    return (2 * x[1] + p.curvature * (x[0] ** 2 + x[1] ** 2)) / (1 + radius)


def density(x: Any, p: Params) -> Any:
    """Of the fibres: 1 on the axis, and 0 far from it."""
    return np.exp(-(offset(x, p) ** 2 + sum(x[2:]) ** 2) / (2 * p.width**2))


def turn(t: float, y: np.ndarray, v: np.ndarray, p: Params, u: np.ndarray) -> tuple[Any, Any]:
    """D has the eigenvalue `across`, except along the fibres, where it rises to `along`."""
    x, normal = y[:-1], ndtri(u)
    stretch = np.sqrt(1 + density(x, p) * (p.along / p.across - 1))
    direction = normal + (stretch - 1) * (fibre(x, p) @ normal) * fibre(x, p)
    return y, p.speed * direction / np.linalg.norm(direction)


def drift(t: float, y: np.ndarray, v: np.ndarray, p: Params) -> list[Any]:
    x, z = y[:-1], y[-1]
    kappa, g = binding(x[0], v[0], p)
    return [*((z / 2 + p.a - p.b) * z * x + v), g - kappa * z]


def diffusion(t: float, y: np.ndarray, v: np.ndarray, p: Params) -> list[list[Any]]:
    return [*([y[-1] * x] for x in y[:-1]), [0]]


def in_dimensions(n: int) -> pdifmp.Model:
    params = {name: x for name, x in glioma.params.items() if name != "turn_probability"}
    position = [f"x{k + 1}" for k in range(n)]
    return pdifmp.Model(
        name=f"glioma_{n}d",
        state=(*position, "z"),
        discrete=[f"v{k + 1}" for k in range(n)],
        params=params
        | {"speed": glioma.v0, "along": 1.7, "across": 0.3, "curvature": 10, "width": 0.03},
        ranges=dict.fromkeys(("speed", "along", "across", "width"), (1e-300, math.inf)),
        units={**glioma.units, **dict.fromkeys((*position, "width"), "mm")},
        y0=(*np.zeros(n), 0.1),
        v0=glioma.v0 * np.eye(n)[0],
        drift=drift,
        diffusion=diffusion,
        rate=lambda t, y, v, p: p.lambda0 - p.lambda1 * y[-1],
        jump=turn,
        marks=n,
    )


plane, space = in_dimensions(2), in_dimensions(3)


def draw(settings: dict[str, Any], table: pd.DataFrame, sample: pd.DataFrame) -> Figure:
    """Above, tracks over the fibres. Below, where the cells end, along the bundle and across it."""
    count = len(settings["panels"])
    figure = Figure(figsize=(max(4.4, 2.3 * count), 4.3))
    axes = figure.subplots(
        2, count, sharex="row", sharey="row", squeeze=False, height_ratios=(3, 2)
    )
    reach = 1.1 * np.quantile(abs(sample[["x1_end", "x2_end"]]), 0.995)
    for k, (above, below) in enumerate(axes.T):
        own = settings["panels"][k]["params"]
        p = SimpleNamespace(**settings["params"] | own)
        above.set_title(", ".join(f"{name} = {value:g}" for name, value in own.items()))
        _draw_tracks(above, table[table.panel == k], p, reach)
        _draw_spread(below, sample[sample.panel == k], p, reach)
    axes[0, 0].set_ylabel("x2 (mm)")
    axes[1, 0].set_ylabel("density (1/mm)")
    return figure


def _draw_tracks(ax: Axes, table: pd.DataFrame, p: Params, reach: float) -> None:
    grid = np.array(np.meshgrid(*2 * [np.linspace(-reach, reach, 23)]))
    dashes = {"pivot": "middle", "headaxislength": 0, "headlength": 0, "headwidth": 1, "scale": 24}
    ax.quiver(*grid, *fibre(grid, p) * density(grid, p), color="0.7", width=0.006, **dashes)
    x1, x2 = (table[table.component == x].filter(regex=r"^path_\d+$") for x in ("x1", "x2"))
    ax.plot(x1.to_numpy(), x2.to_numpy(), lw=0.4)
    ax.plot(0, 0, "o", color="black", mfc="white")
    ax.set(xlabel="x1 (mm)", aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))


def _draw_spread(ax: Axes, sample: pd.DataFrame, p: Params, reach: float) -> None:
    x = sample[["x1_end", "x2_end"]].to_numpy().T
    angle = np.arctan2(p.curvature * x[0], 1 + p.curvature * x[1])
    distances = {"along": angle / p.curvature if p.curvature else x[0], "across": offset(x, p)}
    for (name, values), colour in zip(distances.items(), ("#0072B2", "#D55E00"), strict=True):
        label = f"{name}: s.d. {values.std():.3f} mm"
        ax.hist(values, 40, density=True, histtype="step", color=colour, label=label)
    ax.set(xlabel="distance at the end (mm)", xlim=(-reach, reach))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), handlelength=1)
