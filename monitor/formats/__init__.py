"""Text as people and other programs write it: codes, times, encodings and tables."""
