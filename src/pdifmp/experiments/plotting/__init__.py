"""What all figures share: their style, their captions, and the plot of an error over the step."""
