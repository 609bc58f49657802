"""The law of one component at t_end, or of the time at which paths stop."""
