"""From graphs to vector machine code. program.py is the way in."""
