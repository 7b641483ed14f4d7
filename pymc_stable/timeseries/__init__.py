"""Models of series in time, and the calls that follow a fit."""
