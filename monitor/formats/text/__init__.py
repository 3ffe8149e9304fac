"""Helpers for text formats: lines, numbers, tables, XML and the wording of alerts."""
