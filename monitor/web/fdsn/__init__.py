"""The FDSN web services."""
