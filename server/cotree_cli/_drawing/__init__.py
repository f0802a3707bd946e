"""Pictures of a surface and its loops."""
