"""Optional rewrites of PyMC's graphs. The way in is `install.py`."""
