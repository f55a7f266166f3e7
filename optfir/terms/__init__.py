"""What is wanted: bands, structures, objectives and constraints, with no solver in sight."""
