"""The reports that a run writes: the HTML page, MultiQC's files and the table of samples."""
