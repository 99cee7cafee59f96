"""Feeds blocks and batches to work on many threads, in this process or through a runner."""
