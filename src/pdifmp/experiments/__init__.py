"""Experiments turn settings into tables and figures. Each kind is a folder; see kinds.py."""
