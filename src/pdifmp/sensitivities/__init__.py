"""How an outcome depends on the parameters: its derivatives, and Sobol's indices."""
