"""The continuous archive: miniSEED day files, and summaries from which a day is drawn quickly."""
