"""Hypothesis strategies over the whole parameter space, with its edges and seams."""

from hypothesis import strategies as st

alphas = st.floats(0.1, 2) | st.sampled_from([0.4, 0.5, 0.8, 1 - 1e-12, 1.0, 1 + 1e-9, 2.0])
betas = st.floats(-1, 1) | st.sampled_from([-1.0, 0.0, 1.0, 1 - 1e-12])
parameterizations = st.sampled_from(["S0", "S1", "B"])
