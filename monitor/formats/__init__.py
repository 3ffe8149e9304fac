"""Codecs, one file for each format. They turn bytes and text into values, and back."""
