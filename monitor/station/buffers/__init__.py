"""Where the stage keeps its data: rings of samples, and tables of per-channel state."""
