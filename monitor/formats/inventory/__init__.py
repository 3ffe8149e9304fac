"""Readers of station metadata. `reading` detects the format."""
