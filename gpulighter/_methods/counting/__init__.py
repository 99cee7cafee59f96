"""Exact k-mer counting, on which `quake` and `zec` rest."""
