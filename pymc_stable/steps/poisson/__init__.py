"""The Poisson series, and the updates of Lemke and Godsill's sampler."""
