"""Operating-system helpers for files, folders, threads and thread priorities."""
