"""Generic structures that know nothing of surfaces."""
