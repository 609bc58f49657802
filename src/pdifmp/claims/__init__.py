"""Claims of one's own, which the workflow measures and judges. docs/own-scheme.md shows how."""

from pdifmp.claims.stating import Finding, claim

__all__ = ["Finding", "claim"]
