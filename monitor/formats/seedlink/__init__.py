"""The frames and INFO replies of SeedLink 3 and 4."""
