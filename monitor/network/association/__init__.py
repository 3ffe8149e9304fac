"""Association: sorts onsets into hypotheses of earthquakes. Begin at `associator`."""
