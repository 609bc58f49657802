"""The simulation algorithm, written for one path and compiled for many at once.

The Python in this package does not simulate. It runs once for each model, and writes a program:
`code.set`, `code.when` and `code.repeat` are that program's assignment, `if` and `while`. A Python
`if` leaves out what the model does not need.

Start with docs/architecture.md, which has the algorithm as a plain loop, and then with loop.py.
These words are used throughout:

    lane        One place in a SIMD vector, which holds one path. A block of paths runs together.
    cell, edge  An interval of the noise grid, on which W is drawn, and a point of that grid.
    grid point  A point of a path's own grid: the end of a step, or the time of an event.
    gap         The value g of a boundary's `inside`, which is positive within the domain.
    proposal    A time at which a path may jump: from thinning, or when its hazard is used up.
    hazard      The integral of the total rate over time, also called the cumulative hazard.
    event       A jump, a path's meeting with a boundary, or a timer's firing.
    kind        The number of a sort of event. Jumps come first, then boundaries, then timers.
    trial step  A step from the last grid point to a later time. It is kept only if that time
                becomes a grid point.
    stretch     The part of a cell from one proposal or event to the next.
    leader      A run whose jumps this one copies, in a study of errors.
"""
