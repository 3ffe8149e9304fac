"""Feeds for other systems: CAP, USGS GeoJSON and Home Assistant discovery."""
