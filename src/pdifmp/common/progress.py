"""Progress reports, as a share of the work done."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], None]


@contextmanager
def reporting(progress: bool | Report, label: str) -> Iterator[Report | None]:
    """Yield the function that takes the share of the work done, or None for no reports.

    A user's own function is yielded as it is. True gives a bar, which appears after a second.
    """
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
    """Return the report for a piece of work that begins at `start` and is `share` of the whole."""
    return (lambda done: report(min(1.0, start + share * done))) if report else None


class Forecast:
    """Progress through work whose amount is known only by an estimate, which keeps changing.

    Each piece of work takes its share of what is left of the bar. So the bar never moves back, and
    it slows down as soon as the estimate grows.

    Attributes:
        work: The sum of the pieces so far.
    """

    def __init__(self, report: Report | None) -> None:
        self._report, self._done, self._left = report, 0.0, 0.0
        self.work = 0.0

    def expect(self, work: float) -> None:
        """Say how much work is thought to be left."""
        self._left = work

    def part(self, work: float) -> Report | None:
        """Return the report for the next piece of work."""
        start, share = self._done, (1 - self._done) * work / max(self._left, 1.02 * work)
        self._done, self._left, self.work = start + share, self._left - work, self.work + work
        if not (report := self._report):
            return None
        shown = start

        def share_done(done: float) -> None:
            nonlocal shown
            shown = max(shown, start + share * min(done, 1.0))
            report(shown)

        share_done(0.0)
        return share_done

    def finish(self) -> None:
        """Report that all the work is done."""
        if self._report:
            self._report(1.0)
