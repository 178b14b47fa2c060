"""Makes one payment of all the records that tell of it: its stages, and its two sides."""
