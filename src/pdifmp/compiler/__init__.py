"""From Python functions to a graph, and from graphs to vector machine code.

tracing.py is the way in, and program.py the way out. Nothing here knows of jumps, noise or grids.
"""
