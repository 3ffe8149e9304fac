"""Compiling or loading every kernel before the first packet."""
