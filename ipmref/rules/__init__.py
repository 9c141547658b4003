"""The rules that a scenario must keep, beyond those of its single keys."""
