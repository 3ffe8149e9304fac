"""Alerts: which earthquakes meet a rule, and how hard they will shake its sites."""
