"""Readers and writers of file and wire formats, with one module or folder for each format."""
