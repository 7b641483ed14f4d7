"""Buckle's representation, with its Gibbs updates and likelihood estimators."""
