"""The standard stable law. Read `plan.py`, then `methods.py`. The way in is `entry.py`."""
