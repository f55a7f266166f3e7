"""Files: problems, saved designs, measured responses, and taps for other tools."""
