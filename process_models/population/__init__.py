"""Population balances: the parts that they share, and the models made of them."""
