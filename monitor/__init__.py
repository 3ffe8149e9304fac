"""onsetd: real-time earthquake triggers, picks and hypocenters.

The public Python surface is `monitor.messages.parse` and the message classes that it returns.
Everything else is internal.
"""

__version__ = "0.2.0"
