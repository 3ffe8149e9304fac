"""Storage in the data folder: the SQLite archive, triggered recordings and continuous data."""
