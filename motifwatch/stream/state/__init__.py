"""The state folder, and the formats in it."""
