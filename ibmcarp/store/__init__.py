"""The result folder, its journal and its tables."""
