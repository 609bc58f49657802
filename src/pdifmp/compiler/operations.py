"""The operations that a graph is made of."""

import ctypes
from enum import StrEnum, auto


class Op(StrEnum):
    """The operation of a node. One that NumPy also has goes by NumPy's name for it."""

    # Leaves of a model's graph.
    CONSTANT = auto()
    INPUT = auto()  # an argument of a function, such as y[2]
    DATUM = auto()  # a parameter or an entry of a table, given at run time

    # Leaves that only a program has: its variables.
    ROW = auto()  # one for each lane, in memory
    LANEWISE = auto()  # one for each lane, in a register
    SCALAR = auto()  # one for all lanes
    LANE = auto()  # the lane's own number
    ELEMENT = auto()  # an entry of one of the caller's arrays

    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATIVE = auto()
    FMA = auto()
    REMAINDER = auto()
    POWER = auto()
    SQRT = auto()
    FABS = auto()
    COPYSIGN = auto()

    FLOOR = auto()
    CEIL = auto()
    TRUNC = auto()
    RINT = auto()

    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    TANH = auto()
    SIN = auto()
    COS = auto()

    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()

    BITWISE_AND = auto()
    BITWISE_OR = auto()
    BITWISE_XOR = auto()
    LEFT_SHIFT = auto()
    RIGHT_SHIFT = auto()

    WHERE = auto()
    LEAST = auto()
    GREATEST = auto()
    SHORTCUT = auto()

    TO_REAL = auto()
    TO_INTEGER = auto()
    CAST = auto()  # keeps the bits

    VECTOR = auto()  # holds many numbers once, for all the nodes of the next two operations
    DOT = auto()  # the inner product of a range of the data with a vector
    PICK = auto()  # a vector's entry at a computed position

    LOOKUP = auto()  # the datum at a computed offset
    LIBRARY = auto()  # a function of C's maths library or of scipy.special
    CALL = auto()  # a call of code outside the graph: numba's, Python itself, or a `Loop`
    RESULT = auto()  # one of the numbers that such a call gives


# These have a value for each lane, whatever their arguments.
VARYING = frozenset({Op.INPUT, Op.ROW, Op.LANE, Op.LANEWISE, Op.RESULT})
STEPS = frozenset({Op.FLOOR, Op.CEIL, Op.TRUNC, Op.RINT})


def scipy_address(name: str, arguments: int) -> int | None:
    """Return the address of the C function of scipy.special with so many real arguments, if any."""
    from scipy.special import cython_special

    doubles = ", ".join("double" for _ in range(arguments))
    wanted = f"double ({doubles}, int __pyx_skip_dispatch)".encode()
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    for prefix in ("", *(f"__pyx_fuse_{k}" for k in range(4))):
        capsule = cython_special.__pyx_capi__.get(prefix + name)
        if f'"{wanted.decode()}"' in repr(capsule):
            return pointer(capsule, wanted)
    return None
