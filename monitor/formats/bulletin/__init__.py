"""Readers of bulletins, which are files of picks and origins. `reading` detects the format."""
