"""The ways to take one turn of the loop. Each knows the model, and none knows another's inside."""
