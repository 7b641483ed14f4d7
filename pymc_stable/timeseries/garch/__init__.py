"""`ARMA` and `GARCH`, from the recursion to the distributions. Read `order.py` first."""
