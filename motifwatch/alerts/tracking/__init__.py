"""From clusters to alerts and their revisions."""
