"""From the name of an input to a file that can be read many times."""
