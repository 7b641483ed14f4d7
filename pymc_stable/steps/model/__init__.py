"""How a step reads a model: its factors, its blocks of variables, and its posterior."""
