"""Stations and their responses, velocity models and travel times."""
