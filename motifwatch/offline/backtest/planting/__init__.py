"""A backtest without labels: rings planted in the file, and the settings that find most within a budget."""
