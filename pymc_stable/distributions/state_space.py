"""Where models that release 0.2.0 pickled look for what is now in `series/`."""

import importlib
import sys

for _then, _now in {"distribution": "state_space", "variables": "variables"}.items():
    sys.modules[f"{__name__}.{_then}"] = importlib.import_module(f"pymc_stable.series.{_now}")
