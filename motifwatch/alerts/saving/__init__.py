"""The engine's saved state, and the opening of earlier formats."""
