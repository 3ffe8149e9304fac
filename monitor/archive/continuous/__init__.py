"""Every channel's records, in day files, with the summaries that let a day be shown at once."""
