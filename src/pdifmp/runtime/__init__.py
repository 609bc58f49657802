"""From the arguments of a run to its arrays: checks, buffers, threads, and faults explained."""
