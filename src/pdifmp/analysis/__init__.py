"""Errors, orders of convergence and their intervals, measured on coupled runs."""
