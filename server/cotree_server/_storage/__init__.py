"""What is kept on disk, and the stores that keep it."""
