"""The editable gem: the paper's graph-encoded map (section 2), with ids and a journal."""
