"""Windows over lead times, and the truth for the same hours."""
