"""Choosing a model and its shaping, on the training days alone."""
