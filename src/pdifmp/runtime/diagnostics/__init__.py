"""The checks that surround a run. None of them changes a right result.

preconditions.py refuses what the formulas show to be impossible. audit.py checks the compiled
formulas against Python. faults.py explains why a path failed. probes/ warns of a step that is too
coarse. visited.py supplies the states at which the audit and the probes look.
"""
