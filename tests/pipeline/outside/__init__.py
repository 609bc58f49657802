"""Two kinds of experiment that pdifmp does not have. model.py holds the line for each."""
