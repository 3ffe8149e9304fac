"""Work on files rather than on live data: locating, scoring, tuning and drawing."""
