"""Stable terms as mixtures of Gaussians. Read `model.py` first."""
