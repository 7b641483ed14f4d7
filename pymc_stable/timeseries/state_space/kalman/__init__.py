"""The square-root Kalman filter of a Gaussian model. Read `update.py` first."""
