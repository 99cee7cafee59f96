"""Read files: opening, cutting into blocks, parsing, patching and writing. Nothing here knows of k-mers."""
