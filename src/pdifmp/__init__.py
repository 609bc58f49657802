"""Simulation of piecewise diffusion Markov processes: SDEs with random, state-dependent jumps."""

import sys

import lazy_loader

if sys.platform == "win32":
    raise ImportError("pdifmp runs on Linux and macOS. On Windows it needs WSL: wsl --install")

from pdifmp import compat, errors, model  # noqa: F401 (programs and pickles rely on these)

# The public names are in __init__.pyi. Some are slow to import, so each waits for its first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
