"""The mathematics: noise, schemes, jumps, boundaries and the loop.

process.py turns a model into formulas. loop.py, and the files that it calls, say with those what
one path does; the compiler runs that for many paths side by side. launch.py starts it all.
"""
