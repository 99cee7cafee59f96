"""The `quake` method, and its search."""
