"""The values, errors and updates that the library and the client share. It needs numpy alone."""
