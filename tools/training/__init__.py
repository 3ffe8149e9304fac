"""Makes the weights of the P and S classifier. It is not part of the wheel; see docs/picker.md."""
