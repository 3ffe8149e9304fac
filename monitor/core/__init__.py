"""Basic types that all of onsetd shares: stream codes, times, time spans, packets and blocks."""
