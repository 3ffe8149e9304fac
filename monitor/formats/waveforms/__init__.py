"""Waveform files other than miniSEED, which ObsPy reads."""
