"""From the store to the receivers of alerts."""
