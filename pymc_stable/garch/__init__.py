"""Private: the recursion behind `ARMA` and `GARCH`, on NumPy arrays. Read `form.py` first."""
