"""Several nodes on one PostgreSQL store: who owns each map, and how calls get there."""
