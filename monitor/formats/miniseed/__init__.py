"""miniSEED 2 and 3 records."""
