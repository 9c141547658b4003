"""The machinery of speed: records, tiles, random streams, vector maths and the loop."""
