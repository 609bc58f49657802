"""The strong error of one or more schemes over a range of steps."""
