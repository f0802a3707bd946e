"""The `cotree` command. Its public surface is the command line, not these modules."""
