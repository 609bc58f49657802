"""A kind that is simulated in shards: the mean number of jumps in each panel.

It imports from pdifmp by the paths of an earlier release, which must keep working.
"""
