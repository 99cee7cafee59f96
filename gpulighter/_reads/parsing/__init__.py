"""Text to checked records, and records to packed rows."""
