"""From Python functions to graphs. tracing.py is the way in."""
