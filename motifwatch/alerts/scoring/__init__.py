"""How unlikely a motif is, as the weight of its entry, and how unlikely a cluster is, as its score."""
