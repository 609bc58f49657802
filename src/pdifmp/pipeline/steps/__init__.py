"""What each job does. A step is a module with `run(plan, job, threads)`.

A job runs again when its step, or anything that the step imports, changes. See code.py.
"""
