"""Magnitude takes an event's amplitudes and distances, and gives its size. Begin at `estimate`."""
