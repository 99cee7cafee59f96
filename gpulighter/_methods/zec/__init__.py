"""The `zec` method, and its search."""
