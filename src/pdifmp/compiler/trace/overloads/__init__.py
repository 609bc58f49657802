"""The symbolic forms of the functions of Python, NumPy, SciPy and pandas.

capture/standins.py calls one of these in place of the real function when an argument is symbolic.
"""
