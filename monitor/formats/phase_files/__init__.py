"""Writers of events with their picks, for other location programs."""
