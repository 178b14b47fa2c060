"""What a cell says: accounts, times and amounts, however they are written."""
