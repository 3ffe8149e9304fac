"""Stations and their responses, velocity models, travel times, geodesy, noise and intensity."""
