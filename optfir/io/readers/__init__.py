"""The formats behind `read_taps` and `read_response`. They take text or bytes, and open no file."""
