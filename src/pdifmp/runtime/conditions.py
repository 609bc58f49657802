"""The conditions under which a request is run, and the arguments of its compiled program."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdifmp.common import grid, jump_log
from pdifmp.common.progress import Report
from pdifmp.limits import Limits
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.arguments import scheduled
from pdifmp.runtime.translation import Translation


class Stops(NamedTuple):
    """When and by what each path has been stopped already, as in a `Run`."""

    stopped_at: np.ndarray
    stopped_by: np.ndarray


class Conditions(NamedTuple):
    """All that a launch takes besides its request. None of it is stored with the result.

    Attributes
    ----------
    leader
        A run whose jumps this one's paths make too.
    after
        The stops of the run that this one continues.
    may_defer_jumps
        Whether a wide model's large table of jumps may be left to a second run, when it is read.
    may_clip
        Whether the caller has the argument `clip_rate`, so that an error may advise it.
    survives_faults
        Whether a path that fails only stops, instead of ending the run.
    """

    threads: int
    progress: Report | None = None
    limits: Limits = Limits()
    leader: Run | None = None
    after: Stops | None = None
    may_defer_jumps: bool = False
    may_clip: bool = False
    survives_faults: bool = False


def common_arguments(
    translation: Translation, request: Request, conditions: Conditions
) -> dict[str, Any]:
    """Return, by name, those of the program's arguments that are the same for all paths."""
    noise = grid.Grid(request.t_start, request.t_end, request.noise_step)
    # Each leg has a stream of its own. The final 0 keeps its key apart from that of any larger
    # seed.
    seeds = np.random.SeedSequence(request.seed, spawn_key=(request.leg, 0) if request.leg else ())
    return {
        "t_start": request.t_start,
        "t_end": request.t_end,
        "span": request.span,
        "noise_step": request.noise_step,
        "cells": noise.cells,
        "cells_per_step": min(round(request.h / request.noise_step), noise.cells),
        "ends_in_a_cell": not noise.ends_on_edge,
        "seed_key": seeds.generate_state(1, np.uint64)[0],
        "clip_rate": request.clip_rate,
        "counts_jumps": request.record_jumps,
        "survives_faults": conditions.survives_faults,
        "most_jumps": int(min(conditions.limits.jumps, 2**62)),
        **_for_timers(translation, request),
        **_for_following(conditions.leader, request),
        **translation.tracer.addresses,
    }


def _for_timers(translation: Translation, request: Request) -> dict[str, Any]:
    """Return the arguments that say where each schedule begins, and when timers may fire."""
    t_start, firsts = request.t_start, np.zeros(len(translation.process.timers))
    for k, (name, timer) in enumerate(translation.model.timers.items()):
        if timer.has_schedule:
            firsts[k] = scheduled(name, timer, request).start
    return {
        "first_firings": firsts,
        "fired_until": request.fired_until if request.leg else -math.inf,
        "fires_until": request.fires_until,
        "rounding_at_start": float(grid.slack(0.0, t_start)),
    }


def _for_following(leader: Run | None, request: Request) -> dict[str, Any]:
    """Return the leader's random jumps as the program reads them, or none without a leader."""
    log = leader.jump_log if leader else np.empty(0, request.log_row)
    log = log[log["proposal"] != jump_log.NO_PROPOSAL]  # each run meets the boundaries for itself
    paths = [*leader.path, request.first_path + request.paths] if leader else []
    return {
        "follows_leader": leader is not None,
        "leaders_rows": np.searchsorted(log["path"], paths).astype(float),
        "leaders_proposal": log["proposal"].astype(float),
        "leaders_time": log["t"] - request.t_start,
        "leaders_kind": log["kind"].astype(float),
    }
