"""The parts of approximate Bayesian computation, which `fit_abc` puts together."""
