"""Offline analysis of files: locating picks, scoring against a bulletin, tuning and plotting."""
