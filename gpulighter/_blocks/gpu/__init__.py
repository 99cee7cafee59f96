"""Blocks in the memory of a GPU, which inflates, parses, patches and deflates them (`--gpu-io`)."""
