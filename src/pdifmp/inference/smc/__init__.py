"""Monte Carlo methods: the particle filter, and the samplers that are built on it."""
