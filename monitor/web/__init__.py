"""The read-only HTTP server: the web page, metrics, health checks, feeds and FDSN web services."""
