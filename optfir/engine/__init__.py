"""The solve-and-check loop. It knows the forms in which terms are stated, never their classes."""
