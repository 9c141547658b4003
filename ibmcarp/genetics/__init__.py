"""Genes, which only individuals have: their keys, their tables and their files."""
