"""A custom experiment has no figure of ours. It is drawn only by the user's `figure`."""
