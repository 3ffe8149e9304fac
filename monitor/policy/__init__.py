"""Policies take messages and snapshots, and give messages. They do no I/O and read no clock."""
