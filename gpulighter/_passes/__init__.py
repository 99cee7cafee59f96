"""The passes that every method needs: the survey, trials on the first reads, and correcting and writing."""
