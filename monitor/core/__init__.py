"""Values that every part shares: codes, times, spans, packets and blocks."""
