"""Station metadata: epochs, orientations and responses."""
