"""Sequential Monte Carlo over the mixing variables. Read `particles.py` first."""
