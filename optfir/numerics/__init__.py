"""Mathematics that knows nothing of terms or problems."""
