"""Repair of an embedded mesh: its handles cut, its tunnels and holes capped."""
