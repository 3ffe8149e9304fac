"""Files, folders, threads and priorities."""
