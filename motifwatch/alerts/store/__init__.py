"""The SQLite file that every alert goes to first, with what people did about it."""
