"""The daemon. `assembly` wires its parts together, and `service` runs them."""
