"""From users' bytes to edges. Every format is cut into text cells, and one conversion reads the cells."""
