"""The daemon: wires the parts together, and supervises them."""
