"""How work runs: blocks, progress, the cluster and size limits."""
