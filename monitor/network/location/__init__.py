"""Location: the arrivals of one event in, its hypocenter and errors out. Begin at `locator`."""
