"""Choose the form of a run's program, and compile it or find it in the cache.

The machine code depends on the model's formulas and on a `Design`, which is a handful of choices
such as the number of SIMD lanes. It does not depend on the values of parameters, times or seeds.
"""

from pdifmp.common.digests import digest, file_digest, package_files
from pdifmp.compiler.codegen import machine
from pdifmp.engine import eventless, loop
from pdifmp.engine.path import Design
from pdifmp.engine.process import Process
from pdifmp.request import Request
from pdifmp.runtime.tasks import LEAST_WORK
from pdifmp.runtime.translation import Translation

_SOURCE = file_digest(*package_files("compiler/**/*.py", "engine/*.py", "common/jump_log.py"))
# SIMD vectors in a block. With few, a narrow model's state stays in registers. A wide model runs
# from a tape, and gains from doing more work for each instruction that it reads there.
_FEW_VECTORS, _MANY_VECTORS, _NARROW = 2, 4, 3
_FREQUENT = 0.4  # proposals a step, from which on paths are quicker at their own pace


def compiled_for(
    translation: Translation, request: Request, threads: int, survives_faults: bool
) -> machine.Executable:
    """Return the machine code that suits this request."""
    process = translation.process
    is_network = not (request.is_bounded or request.clip_rate) and process.is_sparse_network
    seeks_events = process.boundaries or (process.rates and not request.is_bounded)
    is_frequent = request.proposals > _FREQUENT * request.steps
    design = Design(
        has_bound=request.is_bounded,
        has_long_steps=bool(seeks_events) and round(request.h / request.noise_step) > 1,
        has_frequent_events=is_frequent and request.h == request.noise_step,
        is_network=is_network,
        survives_faults=survives_faults,
        allows_divergence=request.allow_divergence,
        lanes=_lanes(process, request, threads, is_network),
        vector=machine.vector_width(),
    )
    key = digest(translation.code_digest, bool(process.controls), design, _SOURCE)
    return machine.compiled(key, lambda: loop.build(process, design))


def compiled_without_events(translation: Translation) -> machine.Executable:
    """Return the machine code for a filter's legs on which no event can take place."""
    key = digest(translation.code_digest, "eventless", _SOURCE)
    return machine.compiled(key, lambda: eventless.build(translation.process))


def _lanes(process: Process, request: Request, threads: int, is_network: bool) -> int:
    """Return the paths in a block. A narrow block is better than idle lanes or idle threads."""
    vector = machine.vector_width()
    changing = len(process.y) + (len(process.v) if process.stands_still else 0)
    block = vector * (_FEW_VECTORS if changing <= _NARROW else _MANY_VECTORS)
    paths_per_thread = request.paths / (threads if request.work > LEAST_WORK else 1)
    if request.paths == 1:
        return 1
    return vector if is_network or paths_per_thread <= block / 2 else block
