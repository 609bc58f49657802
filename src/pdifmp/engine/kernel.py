"""All that is compiled for a model: one step for many lanes, and a jump for one."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.cpython.unsafe.tuple import tuple_setitem

from pdifmp.engine import cache, schemes
from pdifmp.engine.lanes import FINE, LANES, RATE, T, V, Y, row_count
from pdifmp.engine.native import as_floats, greatest, inline, least, matrix, offset, select
from pdifmp.fingerprint import Fingerprint, digest
from pdifmp.model import Model, State

_NUMBERS = types.CPointer(types.float64)
_STEP = types.int64(_NUMBERS, types.int64, _NUMBERS, types.float64, _NUMBERS, *[types.int64] * 3)
_JUMP = types.int64(_NUMBERS, types.int64, _NUMBERS, types.float64, _NUMBERS)


class Kernel(NamedTuple):
    step: int  # addresses of machine code
    jump: int
    m: int


def kernel_for(model: Model, scheme: str) -> Kernel:
    functions = model.drift, model.diffusion, model.rate, model.jump, model.flows(scheme)
    content = Fingerprint(functions, len(model.state), tuple(model.params), model.marks)
    # Without a full account of its content, code is only known to be itself.
    key = digest(content.digest, None if content.complete else cache.identity(model))
    (step, jump), m = cache.compiled(key, lambda: _build(model, scheme, key), content.complete)
    return Kernel(cache.address(step), cache.address(jump), m)


@inline
def _read(table: np.ndarray, row: int, lane: int, like: State) -> State:
    for k in range(len(like)):
        like = tuple_setitem(like, k, table[row + k, lane])
    return like


@inline
def _arrive(table: np.ndarray, lane: int, y: State, rate: float, bound: float) -> bool:
    """Make y the lane's state, and say whether it is finite and its rate within [0, bound]."""
    d = len(y)
    fine = (rate >= 0) & (rate <= bound)
    table[RATE, lane] = rate
    for k in range(d):
        # Adding 0 turns −0 into 0, and spares a masked store, which is slow on some CPUs.
        table[Y + k, lane] = value = y[k] + 0.0
        table[Y + d + k, lane] = least(value, table[Y + d + k, lane])
        table[Y + 2 * d + k, lane] = greatest(value, table[Y + 2 * d + k, lane])
        fine &= abs(y[k]) < np.inf
    return fine


def _build(model: Model, scheme: str, key: str) -> tuple[list[Any], int]:
    # Imported here, as a run that finds its code in the cache needs neither.
    from pdifmp.engine.translate import Translator
    from pdifmp.engine.typecheck import compile_functions

    translator = Translator(key)
    drift, diffusion, rate, jump, flows, Params, m = compile_functions(model, scheme, translator)
    if flows:
        flow = functools.reduce(lambda *two: translator.compile(schemes.lie_trotter(*two)), flows)
    else:
        flow = translator.compile(schemes.euler_maruyama(drift, diffusion))

    d, marks, param_count = len(model.state), model.marks, len(Params._fields)
    rows, W = row_count(d, m), Y + 3 * d
    like_y, like_w, like_p, like_u = ((0.0,) * n for n in (d, m, param_count, marks + 1))

    @translator.compile
    def step_lane(table: np.ndarray, lane: int, target: np.ndarray, p: Any, bound: float) -> bool:
        t, t_next, v = table[T, lane], target[0, lane], table[V, lane]
        y, dw = _read(table, Y, lane, like_y), like_w
        for j in range(m):
            dw = tuple_setitem(dw, j, target[1 + j, lane] - table[W + j, lane])
            table[W + j, lane] = target[1 + j, lane]
        y = select(t_next > t, as_floats(flow(t, y, v, p, t_next - t, dw)), y)
        table[T, lane] = t_next
        return _arrive(table, lane, y, as_floats(rate(t_next, y, v, p)), bound)

    def step_lanes(
        address: Any,
        lanes: int,
        params: Any,
        bound: float,
        targets: Any,
        steps: int,
        stride: int,
        width: int,
    ) -> int:
        """Step the first `lanes` lanes to one target (t, W) after another."""
        table = matrix(address, rows, LANES)
        p = Params(*_read(matrix(params, param_count, 1), 0, 0, like_p))
        if lanes == 1:  # a loop of its own keeps a lone path in registers
            for k in range(steps):
                if not step_lane(
                    table, 0, matrix(offset(targets, k * stride), 1 + m, width), p, bound
                ):
                    return 1 + k
            return FINE
        for k in range(steps):
            target = matrix(offset(targets, k * stride), 1 + m, width)
            fine = True
            for lane in range(lanes):
                fine &= step_lane(table, lane, target, p, bound)
            if not fine:
                return 1 + k
        return FINE

    def jump_lane(address: Any, lane: int, params: Any, bound: float, uniforms: Any) -> int:
        table = matrix(address, rows, LANES)
        p = Params(*_read(matrix(params, param_count, 1), 0, 0, like_p))
        u = _read(matrix(uniforms, marks + 1, 1), 0, 0, like_u)[:marks]
        t = table[T, lane]
        y, v = as_floats(jump(t, _read(table, Y, lane, like_y), table[V, lane], p, u))
        table[V, lane] = v
        fine = _arrive(table, lane, y, as_floats(rate(t, y, v, p)), bound) and abs(v) < np.inf
        return FINE if fine else 1

    entry_points = []
    for function, signature in ((step_lanes, _STEP), (jump_lane, _JUMP)):
        function.__qualname__ = f"{function.__name__}_{key}"
        compiled = numba.njit(signature, error_model="numpy", no_cpython_wrapper=True)(function)
        entry_points.append(compiled.overloads[signature.args])
    return entry_points, m
