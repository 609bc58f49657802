"""From data to parameters: likelihoods, posteriors and sensitivities."""
