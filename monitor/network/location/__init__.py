"""Location takes one event's arrivals, and gives its hypocenter and errors. Begin at `locator`."""
