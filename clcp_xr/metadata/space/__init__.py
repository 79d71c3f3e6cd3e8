"""Grids, stations and districts, and where on Earth they lie."""
