"""The policies for alerts, notifications, recorders and station health.

A policy makes its decisions from messages and snapshots. It does no I/O and reads no clock.
"""
