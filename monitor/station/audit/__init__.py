"""The comparison of each channel's data with its stated response."""
