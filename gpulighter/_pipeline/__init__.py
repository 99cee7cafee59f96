"""Drives the passes over the reads, in this process or on a cluster."""
