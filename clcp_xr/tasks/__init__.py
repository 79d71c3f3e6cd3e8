"""Nested sets and their losses, one task a file; beside them, wording, attributes and advice."""
