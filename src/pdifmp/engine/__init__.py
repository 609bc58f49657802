"""The mathematics, written as a program for one path, which the compiler runs for many at once.

Start with docs/architecture.md, which has the algorithm as a plain loop, and then with loop.py.
These words are used throughout:

    lane        A place in the CPU's vectors. Each holds one path; a block of them runs together.
    cell, edge  An interval of the noise grid, on which W is drawn, and a point of that grid.
    grid point  A point of a path's own grid: the end of a step, or the time of an event.
    boundary        A user's `Boundary`. Its gap is `inside`, and a mirror is a boundary that reflects.
    proposal    A time at which a path may jump: from thinning, or when its hazard is used up.
    hazard      The integral of the total rate over time.
    leader      A run whose jumps this one copies, in a study of errors.
    event       A jump, a path's meeting with a boundary, or a timer's firing.
    trial step  A step from the last grid point to a later time. It is kept only if that time
                becomes a grid point.
    stretch     The part of a cell from one proposal or event to the next.
"""
