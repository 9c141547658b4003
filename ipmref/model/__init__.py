"""What the model is: its schema, its curves and the year's schedule. Both engines read this."""
