"""Codecs: bytes and text in, values out, and back. One file for each format."""
