"""The policy for notifying people.

Each thing is reported once, and again only after a large change. Bursts are summarised.
"""
