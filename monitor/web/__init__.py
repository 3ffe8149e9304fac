"""The HTTP port: the page, metrics, health checks and the FDSN event service. All is read-only."""
