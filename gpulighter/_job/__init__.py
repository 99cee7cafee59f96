"""A whole run, from options to summary."""
