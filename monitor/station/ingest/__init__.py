"""From packets to ordered samples, and from counts to oriented components."""
