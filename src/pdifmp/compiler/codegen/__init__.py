"""From graphs to SIMD machine code.

program.py offers statements and loops over graphs. instructions.py prints them as LLVM's
intermediate representation, with elementary.py for functions such as exp, and tape.py for very long
formulas. machine.py compiles and loads the text, and cache.py keeps the result on disk.
"""
