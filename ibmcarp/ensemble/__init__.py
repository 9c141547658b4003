"""Replicates of a scenario, over threads or a cluster."""
