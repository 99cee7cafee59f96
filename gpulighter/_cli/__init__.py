"""The command line. It imports nothing heavy until the arguments are known to be valid."""
