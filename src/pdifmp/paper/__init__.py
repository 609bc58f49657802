"""Buckwar and Meddah's paper: its claims, their variants, and what the report says of it.

wants.py tells the pipeline what the paper needs. The claims are in catalogue.py.
"""
