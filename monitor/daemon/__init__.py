"""The daemon: live data in, messages out. `assembly` wires its parts, and `service` runs them."""
