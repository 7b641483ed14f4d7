"""Real returns, in percent, from the data that arch and matplotlib ship."""

import importlib

import numpy as np
from matplotlib import cbook


def returns(name):
    if name == "google":
        prices = cbook.get_sample_data("goog.npz")["price_data"]["adj_close"]
    else:
        frame = importlib.import_module(f"arch.data.{name}").load()
        if name == "frenchdata":
            return frame["Mkt-RF"].to_numpy()
        prices = frame["Adj Close"].to_numpy()
    return 100 * np.diff(np.log(prices))
