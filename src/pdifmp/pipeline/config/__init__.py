"""The config: reading its files and arguments, checking them, and naming what is wrong."""
