"""The reproduction report: one page, built from the results."""
