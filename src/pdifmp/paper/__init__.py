"""Buckwar and Meddah's paper: its claims, their variants, and the report.

wants.py tells the pipeline what the paper needs. The claims are in catalogue.py.
"""
