"""The passes that every method needs: the survey, the calibration on the first reads, and correcting and writing."""
