"""Training of the P and S classifier. See docs/explanation/picker.md."""
