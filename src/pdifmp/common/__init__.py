"""Small helpers that several parts share: checks, files, digests, progress and text."""
