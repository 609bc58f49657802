"""A small compiler, from Python functions to graphs and from graphs to SIMD machine code.

trace/tracing.py is the way in, and codegen/program.py the way out. The two halves share only the
graphs of graph.py. Nothing here knows of jumps, noise or grids.
"""
