"""What every layer uses: validation, warnings, time limits and threads."""
