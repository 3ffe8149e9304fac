"""Station calibration: corrections and faults estimated from the events in the archive."""
