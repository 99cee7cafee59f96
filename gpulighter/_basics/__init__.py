"""What every layer uses: errors, options, limits, units, the journal and the summary."""
