"""From corrected records to outputs that appear whole or not at all."""
