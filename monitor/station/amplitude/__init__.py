"""Measurement of ground motion: peak amplitudes after a pick, continuous shaking, and RSAM.

`coda.py` decides for how long to measure after a pick, and `amplitudes.py` finds the peaks in that
window. `shaking.py` and `shaking_scan.py` report strong motion whether or not anything was picked.
"""
