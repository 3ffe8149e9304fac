"""Readers of station metadata. `reading` tells the formats apart."""
