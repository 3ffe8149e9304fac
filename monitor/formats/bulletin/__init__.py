"""Readers of picks and origins. `reading` tells the formats apart."""
