"""Find rings of payments in a stream by their temporal motifs."""
