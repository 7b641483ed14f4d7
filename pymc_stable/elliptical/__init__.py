"""Private: kernels for the elliptical stable density. Read `law.py`, then `point.py`."""
