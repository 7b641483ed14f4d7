"""The PyTensor Ops behind the distributions, and their back ends. Read `base.py` first."""
