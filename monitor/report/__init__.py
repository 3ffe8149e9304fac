"""Reports on a period: what the archive holds, as one HTML page."""
