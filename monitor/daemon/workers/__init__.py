"""The threads that take slow work off the event loop."""
