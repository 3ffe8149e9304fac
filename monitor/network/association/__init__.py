"""Association takes onsets, and gives event hypotheses that explain them. Begin at `associator`."""
