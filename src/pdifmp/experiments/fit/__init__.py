"""The posterior of some parameters, from a file of data or from data that the model made."""
