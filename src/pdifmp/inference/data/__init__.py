"""Measurements: their files, their tables, and the density of an observation."""
