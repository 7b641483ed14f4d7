"""What `StateSpaceStep` adds to NUTS. Read `search.py` first."""
