"""What drives an outcome: its derivatives, or Sobol's indices over some ranges."""
