"""Magnitude: an event's amplitudes and distances in, its magnitude out."""
