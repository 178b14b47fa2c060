"""Finding motifs among the edges."""
