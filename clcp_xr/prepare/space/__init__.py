"""Regions, regridding, stations, neighbourhoods and districts."""
