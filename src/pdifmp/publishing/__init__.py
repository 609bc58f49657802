"""What readers get besides figures: the report, numbers and tables as LaTeX, and a manuscript."""
