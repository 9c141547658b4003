"""The cross-check of the IPM against the individuals. `suite.check` runs it."""
