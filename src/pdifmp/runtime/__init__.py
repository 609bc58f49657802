"""All that lies between the arguments of a run and its results.

simulation.py is the way in. arguments.py checks the call, translation.py turns the model into
formulas, and launch.py runs the compiled program. supervision.py runs the checks of diagnostics/
before and after it.
"""
