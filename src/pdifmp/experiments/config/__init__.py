"""The config entries that the kinds of experiment share, and the types of their values."""
