"""The memory and the cores that a process may use."""
