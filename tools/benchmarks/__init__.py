"""Measurements of accuracy and speed. They write their figures into the docs."""
