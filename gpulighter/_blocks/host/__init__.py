"""Blocks in host memory. This code takes every input, and words every error."""
