"""What a map can be made from: files, and the objects of other libraries, as plain arrays."""
