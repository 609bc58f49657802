"""Run a user's code on symbols without changing it, and notice what tracing would get wrong."""
