"""Dates, runs, leads, and the hours that a value covers."""
