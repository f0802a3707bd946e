"""Both directions of each conversion between values and messages, and the channel options."""
