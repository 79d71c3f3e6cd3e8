"""Flags, impossible values, rates, wind speed and directions."""
