"""A table that a function of the user's makes, with the library or from other results."""
