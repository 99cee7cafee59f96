"""Compressed bytes to text, from any offset, and back."""
