"""Progress reports, as a share of the work done."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], None]


@contextmanager
def reporting(progress: bool | Report, label: str) -> Iterator[Report | None]:
    """A user's own function as it is, or for True a bar that shows once the work proves long."""
    if callable(progress) or not progress:
        yield progress or None
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}% |{bar:20}| {elapsed} gone, {remaining} left"
    interval = 0.2
    if not sys.stderr.isatty():  # a log, or jobs that share a terminal: a line now and then
        layout, interval = layout + "\n", 5.0
    options = {"bar_format": layout, "mininterval": interval, "miniters": 0, "delay": 1.0}
    with tqdm(total=1.0, desc=label, **options) as bar:
        yield lambda done: bar.update(done - bar.n)


def part(report: Report | None, start: float, share: float) -> Report | None:
    """The report for a piece of work that begins at `start` and is `share` of the whole."""
    return (lambda done: report(min(1.0, start + share * done))) if report else None
