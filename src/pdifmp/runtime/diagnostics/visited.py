"""States that a run's paths really visited, for the audit and the probes."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from pdifmp.engine.process import T
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.tasks import SAMPLED_PATHS, Sample
from pdifmp.runtime.translation import States, Translation

_FEWEST_TIMES, _MOST_TIMES = 16, 2048


def times_to_sample(translation: Translation, request: Request, states: int) -> np.ndarray | None:
    """Return further times at which to save the first paths, or None if the save times will do.

    They are grid points, so that saving them costs no extra step.
    """
    wanted = int(np.clip(states / min(request.paths, SAMPLED_PATHS), _FEWEST_TIMES, _MOST_TIMES))
    longest_gap = np.diff([request.t_start, *request.save_at[:_MOST_TIMES], request.t_end]).max()
    if longest_gap * wanted < 2 * request.span:
        return None
    elapsed = np.linspace(0, request.span, wanted + 1)[1:-1]
    if translation.moving:
        elapsed = np.unique(np.floor(elapsed / request.h)) * request.h
    return request.t_start + elapsed[elapsed > 0] if elapsed.any() else None


class Visited:
    """A source of random samples of the states in a run. The run's seed decides the choice."""

    def __init__(self, translation: Translation, run: Run, sample: Sample) -> None:
        self._translation, self.run, self._sample = translation, run, sample
        self.rng = np.random.default_rng([run.request.seed, run.request.leg])

    def anywhere(self, count: int) -> States:
        """Return states spread over time in the sampled paths, and over all paths at save times."""
        run, sample, rng = self.run, self._sample, self.rng
        some = count // 3
        return joined(
            self._saved(
                sample,
                rng.integers(len(sample.y), size=count - some),
                self._spread(sample, count - some),
            ),
            self._saved(
                Sample(run.t, run.y, run.v),
                rng.integers(len(run.y), size=some),
                self._spread(run, some),
            ),
        )

    def near(self, times: np.ndarray) -> tuple[States, np.ndarray]:
        """Return a state from just before each time, and whether its path was still running."""
        paths = self.rng.integers(len(self._sample.y), size=len(times))
        saves = np.maximum(np.searchsorted(self._sample.t, times, "right") - 1, 0)
        return self._saved(self._sample, paths, saves), times < self.run.stopped_at[paths]

    def start(self) -> States:
        """Return the first path's starting state."""
        return self._translation.at_start(self.run.request, 1)

    def extremes(self, count: int) -> States:
        """Return states with one component at its extreme, and the others as the path ended."""
        run, d = self.run, self.run.y.shape[2]
        components = self.rng.permutation(d)[: math.ceil(count / 2)]
        lowest, highest = self._extreme_paths[:, components]
        paths = np.concatenate([lowest, highest])
        y = run.y[paths, -1]
        ends = [*run.y_min[lowest, components], *run.y_max[highest, components]]
        y[np.arange(len(paths)), np.tile(components, 2)] = ends
        y = np.where(np.isfinite(y), y, run.y[paths, -1])
        t = self.rng.uniform(run.request.t_start, run.request.t_end, len(paths))
        return self._states(paths, t, y, run.v[paths, -1])

    def on_extreme_paths(self, count: int) -> States:
        """Return saved states of the paths on which a component was least or greatest."""
        run = self.run
        paths = self.rng.choice(self._extreme_paths.ravel(), count)
        return self._saved(Sample(run.t, run.y, run.v), paths, self._spread(run, count))

    def before_whole_steps(self, count: int) -> States:
        """Return states just after events on those paths, if no other came within a step."""
        request, log = self.run.request, self.jump_log
        log = log[np.isin(log["path"], request.first_path + self._extreme_paths)]
        is_last = np.diff(log["path"], append=-1) != 0
        log = log[np.where(is_last, request.t_end, np.roll(log["t"], -1)) - log["t"] > request.h]
        return self.around(self.rng.permutation(log)[:count], "after")

    @cached_property
    def _extreme_paths(self) -> np.ndarray:
        """For each component, the path on which it was least, and in a second row greatest."""
        return np.array([self.run.y_min.argmin(axis=0), self.run.y_max.argmax(axis=0)])

    @property
    def jump_log(self) -> np.ndarray:
        """The log of all events that had an effect, or of some if the whole is not at hand."""
        return self.run.jump_log if self._sample.jump_log is None else self._sample.jump_log

    def at_events(self, count: int, kind: int | None = None) -> States:
        """Return states just before events of one kind, or else just after events of any kind."""
        log, tries = self.jump_log, count if kind is None else 64 * count
        found = log[self.rng.integers(len(log), size=tries)] if len(log) else log
        found = found if kind is None else found[found["kind"] == kind][:count]
        return self.around(found, "after" if kind is None else "before")

    def around(self, events: np.ndarray, side: Literal["before", "after"]) -> States:
        """Return the states on one side of some logged events."""
        state, d = events[side], self.run.y.shape[2]
        paths = events["path"] - self.run.request.first_path
        return self._states(paths, events["t"], state[:, :d], state[:, d:])

    def _spread(self, saved: Run | Sample, count: int) -> np.ndarray:
        """Return the indices of save times, one at random from each of `count` equal strata."""
        places = (np.arange(count) + self.rng.random(count)) * len(saved.t) / max(count, 1)
        return places.astype(int)

    def _saved(self, saved: Sample, paths: np.ndarray, saves: np.ndarray) -> States:
        t = np.minimum(saved.t[saves], self.run.stopped_at[paths])
        return self._states(paths, t, saved.y[paths, saves], saved.v[paths, saves])

    def _states(self, paths: np.ndarray, t: np.ndarray, y: np.ndarray, v: np.ndarray) -> States:
        translation, request = self._translation, self.run.request
        own = request.starts[paths % len(request.starts), request.columns.per_path]
        symbols = T, *translation.y, *translation.v, *translation.per_path
        table = np.column_stack([t, y, v, own])
        return dict(zip(symbols, table.T, strict=True))


def joined(*parts: States) -> States:
    """Return several sets of states as one."""
    tables = [np.array([part[x] for x in parts[0]]) for part in parts]
    return dict(zip(parts[0], np.concatenate(tables, axis=1), strict=True))


def chosen(states: States, which: np.ndarray | slice) -> States:
    """Return the states at an index, a slice or a mask."""
    return {symbol: values[which] for symbol, values in states.items()}
