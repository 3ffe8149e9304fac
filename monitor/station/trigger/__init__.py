"""The spectral-ratio trigger, and the methods that it is compared with."""
