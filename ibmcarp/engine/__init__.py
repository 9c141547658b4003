"""The compiled simulation of individual fish. It never sees the mesh."""
