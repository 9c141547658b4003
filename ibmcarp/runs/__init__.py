"""Replicates over threads, and the result folder."""
