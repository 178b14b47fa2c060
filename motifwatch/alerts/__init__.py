"""From clusters to cases: seeds, scoring, tracking, the store, sinks and the console."""
