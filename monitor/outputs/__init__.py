"""The daemon's outputs: the MQTT broker, metrics, commands, webhooks and notices to people."""
