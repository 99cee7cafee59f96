"""A method is a way to build the trusted set and a way to correct a read against it."""
