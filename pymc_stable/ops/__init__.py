"""Private: the PyTensor Ops behind the distributions, and their back ends."""
