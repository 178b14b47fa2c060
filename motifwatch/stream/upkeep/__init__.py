"""What an operator does to a state: warm it up, rebuild it, back it up, and erase an account from it."""
