"""Symbolic numbers and arrays, which behave like real ones but record a graph."""
