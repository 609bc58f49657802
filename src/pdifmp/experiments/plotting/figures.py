"""Draw an experiment's figure, and write its caption from the same tables."""

from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType

from matplotlib.figure import Figure

from pdifmp.common import reads, text
from pdifmp.experiments.panels import Ensembles, Panelled
from pdifmp.experiments.plotting import captions, fonts, style
from pdifmp.experiments.records import Look
from pdifmp.experiments.tables import Result


def draw(
    drawing: ModuleType, result: Result, look: Look, own: Callable[..., Figure] | None
) -> Figure:
    """Draw a figure by a kind's module `drawing`, or by the user's `own` function if given."""
    if own:
        figure = own(result.metadata["settings"], result.table, result.sample)
        if not isinstance(figure, Figure):
            raise ValueError(f"{look.figure} must return a matplotlib Figure, found {figure!r}")
    else:
        figure = drawing.draw(result, look)
        fonts.keep_literal(figure)
    if isinstance(result.settings, Panelled):
        has_warned = result.metadata.get("warnings")
        notes = ["The simulation warned that its law may be off."] if has_warned else []
        if result.settings.clip_rate:
            times = result.settings.times_clipped(result.sample)
            notes.append(f"The rate was clipped to its bound {times:,} times.")
        if notes:
            figure.supxlabel(" ".join(notes), fontsize=style.note_size())
    return figure


def caption(drawing: ModuleType, result: Result, look: Look) -> captions.Caption:
    """Return a figure's caption: the kind's words, any warnings, and the user's own words."""
    settings = result.settings
    if look.figure:
        paths = f", from {settings.paths:,} paths" if isinstance(settings, Panelled) else ""
        words = f"Drawn by {look.figure}{paths}."
    else:
        words = drawing.caption(result, look)
        if settings and settings.domain:
            ends = ", ".join(f"{name} in {text.span(x)}" for name, x in settings.domain.items())
            verb = "reflected" if settings.at_domain == "reflect" else "stopped"
            words += f" Paths are {verb} at the edge of the domain, {ends}."
    if isinstance(settings, Ensembles) and settings.allow_divergence:
        shares = result.sample.groupby("panel").diverged.mean().map(text.percent)
        where = ", panel by panel" * (len(shares) > 1)
        words += f" The share of paths that diverged{where} is {', '.join(shares)}."
    title = look.title or f"{settings.kind.replace('_', ' ').capitalize()} of {look.model}"
    return captions.Caption(
        title, " ".join(filter(None, [words, *captions.warnings(result.metadata), look.caption]))
    )


def of_ensembles(what: str, settings: Ensembles, look: Look) -> str:
    """Return a caption that begins with `what`, and says how the panels were simulated."""
    first = settings.panels[0]
    by = "each panel's scheme" if first.scheme else look.schemes[settings.scheme]
    step = f" with h = {text.step(settings.h)}" if settings.h else ""
    how = f"by {by}{step}" if step or first.h else "simulated from jump to jump"
    words = f"{what}, {how}."
    if varied := " and ".join(map(text.symbol, first.varied)):
        shared = "seed" if first.h else "random numbers"
        words += f" The panels share their {shared}, and differ in {varied} alone."
    return words


def save(figure: Figure, files: Iterable[Path], words: captions.Caption, digest: str) -> None:
    """Save a figure to each file, with its caption and its job's digest as metadata."""
    figure.align_ylabels()
    for file in files:
        style.save(
            figure, file, Title=words.title, Subject=words.text, Keywords=reads.as_text(digest)
        )
        figure.set_layout_engine("none")  # the next file keeps this layout, which is slow to find
