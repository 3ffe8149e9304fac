"""Programs for developing onsetd. They are not in the wheel."""
