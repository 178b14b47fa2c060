"""What is known of accounts beside their payments: a name, a type, a country, an owner."""
