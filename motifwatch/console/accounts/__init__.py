"""From an alert to an answer: one account, its payments, and where its money came from and went."""
