"""Where messages go: the broker, the metrics, commands and webhooks."""
