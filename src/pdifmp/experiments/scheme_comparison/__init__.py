"""Two schemes side by side at several steps, on one Brownian path and one set of proposals."""
