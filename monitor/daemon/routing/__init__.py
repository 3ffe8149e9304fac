"""Routing of messages between the stages, the broker and the receivers."""
