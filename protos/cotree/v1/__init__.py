"""Version 1 of the schemas. `python protos/generate.py` writes the other modules."""
