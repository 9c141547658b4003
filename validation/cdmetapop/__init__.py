"""Imported models against CDMetaPOP itself. README.md here has the method."""
