"""P and S picks: which onsets are picked, and their times, polarities and directions."""
