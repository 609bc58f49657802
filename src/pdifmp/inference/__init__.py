"""From data to parameters: likelihoods and posteriors."""
