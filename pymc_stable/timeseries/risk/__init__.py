"""`risk` and `backtest`. Read `calls.py` first."""
