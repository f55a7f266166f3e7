"""Pictures of designs, searches and sweeps. Only this package imports matplotlib."""
