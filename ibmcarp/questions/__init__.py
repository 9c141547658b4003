"""Questions that take both engines, or many runs, to answer."""
