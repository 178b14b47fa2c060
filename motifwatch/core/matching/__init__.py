"""Finding motifs among the window's flows: first at each account alone, then across accounts."""
