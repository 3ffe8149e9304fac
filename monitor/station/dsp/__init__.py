"""Signal processing that the other parts of the stage share."""
