"""The standard elliptical law. Read `plan.py`, then `methods.py`."""
