"""Association: onsets in, event hypotheses that explain them out. Begin at `associator`."""
