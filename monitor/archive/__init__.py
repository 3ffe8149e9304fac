"""What is kept under the data folder: the SQLite index, and the recordings."""
