"""Where messages go: the broker, metrics, recorders and the receivers of alerts."""
