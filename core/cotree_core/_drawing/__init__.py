"""Pictures of a surface and its loops, for notebooks and for the command."""
