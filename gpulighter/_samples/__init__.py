"""`--samples`: finds the samples of a sequencing run in a folder or a sheet, and corrects each on its own."""
