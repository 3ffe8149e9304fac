"""The MQTT client: one connection, the link that keeps one up, and what is sent over it."""
