"""Code that cannot be traced, as a node that calls numba's machine code or Python itself."""
