"""The viewer: a scene that follows a map, and the page in which a browser draws it."""
