"""An ensemble for each value of one or two parameters, followed over time."""
