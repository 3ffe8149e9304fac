"""The routes and data of a station's page."""
