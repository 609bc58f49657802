"""From Python functions to graphs, by tracing.

A function is called on symbolic numbers, which record what is done to them. tracing.py is the way
in, functions.py says how plain Python calls a function, and audit.py checks a graph against that.
The subpackages hold the rest:

    symbols/    Symbolic numbers, arrays and tables.
    overloads/  What the functions of Python, NumPy, SciPy and pandas do to symbols.
    capture/    Running a user's code on symbols: stand-ins for all it reaches, and its branches.
    fallback/   Calls of numba or of Python, for code that cannot be traced.
"""
