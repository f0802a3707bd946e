"""Updates and mesh edits: checking them, and planning them as primitive steps on the gem."""
