"""A kind that is simulated in shards: the mean number of jumps in each panel."""
