"""A SeedLink server that plays recordings or synthetic earthquakes, and the demo."""
