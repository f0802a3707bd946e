"""The builders of a plain `Surface`, and its decomposition from scratch."""
