"""The compiled core. Start reading at thinning.py; nothing here is public."""
