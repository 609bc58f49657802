"""A kind of one job, which reads a data file and calls a function of the user's, as a fit does."""
