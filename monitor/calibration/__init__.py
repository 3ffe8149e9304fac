"""Takes the archive's own events, and gives each station's corrections and faults."""
