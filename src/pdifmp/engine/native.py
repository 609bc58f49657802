"""The few operations that numba lacks, written in LLVM's terms."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

# No fastmath: it lets the compiler round differently on each CPU. The NumPy error model
# drops the test for division by zero, which would keep loops from using vector instructions.
OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_DOUBLE = ir.DoubleType()


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a copy of the function for each constant that it is called with.
        return super().get_call_template([types.unliteral(arg) for arg in args], kws)


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    return _Dispatcher(
        function, targetoptions={"nopython": True, "_nrt": False} | OPTIONS | options
    )


def inline(function: Callable[..., Any]) -> Any:
    """Compile into each caller. Such a function cannot allocate, nor be called from Python."""
    return _compiled(function, forceinline=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """Like `inline`, for large functions that are called rarely."""
    return _compiled(function)


def _fma(builder: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
    return builder.call(
        builder.module.declare_intrinsic("llvm.fma", [_DOUBLE], signature), operands
    )


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once, with or without the hardware for it."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, args: _fma(builder, *args)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """c[0] + c[1] x + ... by Estrin's scheme, whose operations overlap where Horner's queue."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        power = args[0]
        terms = [builder.extract_value(args[1], k) for k in range(len(coefficients))]
        while len(terms) > 1:
            pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
            terms = [_fma(builder, c[1], power, c[0]) if len(c) == 2 else c[0] for c in pairs]
            power = builder.fmul(power, power)
        return terms[0]

    return types.float64(types.float64, coefficients), generate


@intrinsic
def bits_of(typing: Any, x: Any) -> Any:
    signature = types.uint64(types.float64)
    return signature, lambda context, builder, _, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    signature = types.float64(types.uint64)
    return signature, lambda context, builder, _, args: builder.bitcast(args[0], _DOUBLE)


@intrinsic
def select(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice between two finished values, which leaves no branch in a vector loop."""
    signature = if_true(types.boolean, if_true, if_true)
    return signature, lambda context, builder, _, args: builder.select(*args)


def _extreme(name: str) -> Any:
    """min or max in one instruction. With a NaN the result is arbitrary."""

    @intrinsic
    def extreme(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * 2)
            return builder.call(
                builder.module.declare_intrinsic(name, [_DOUBLE], kind), args, fastmath=("nnan",)
            )

        return types.float64(types.float64, types.float64), generate

    return extreme


least, greatest = _extreme("llvm.minnum"), _extreme("llvm.maxnum")


@intrinsic
def as_floats(typing: Any, value: Any) -> Any:
    """A number, or nested tuples of numbers, with every int turned into a float."""

    def floating(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return types.Tuple([floating(item) for item in kind])
        return types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def convert(item: Any, kind: Any) -> Any:
            if not isinstance(kind, types.BaseTuple):
                return context.cast(builder, item, kind, types.float64)
            items = [convert(builder.extract_value(item, k), part) for k, part in enumerate(kind)]
            return context.make_tuple(builder, floating(kind), items)

        return convert(args[0], value)

    return floating(value)(value), generate


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns an integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(address, arguments), generate


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The address of an array's first element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def matrix(typing: Any, address: Any, rows: Any, columns: Any) -> Any:
    """The 8-byte numbers at `address` as an array whose strides the compiler can see."""
    kind = types.Array(address.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), ir.IntType(64)(8)
        strides = builder.mul(args[2], size), size
        context.populate_array(
            array, data=args[0], shape=args[1:], strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(address, types.int64, types.int64), generate


@intrinsic
def offset(typing: Any, address: Any, count: Any) -> Any:
    """The address `count` elements further on."""
    signature = address(address, types.int64)
    return signature, lambda context, builder, _, args: builder.gep(args[0], [args[1]])
