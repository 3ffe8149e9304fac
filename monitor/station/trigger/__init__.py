"""The spectral-ratio trigger, and the methods that it is compared with.

Two scores are computed on every vertical. `spectral_ratio.py` responds to a sharp onset within a
fraction of a second, and `slow_ratio.py` to an emergent onset, which grows over seconds.
`scanner.py` computes both for all channels. `detector.py` raises a trigger when a score crosses its
threshold, and then confirms or retracts it. That decision is called the trigger's verdict.
"""
