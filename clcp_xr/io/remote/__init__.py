"""Object storage through fsspec, where there is neither a rename nor a system lock."""
