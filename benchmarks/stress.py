"""Random and edge inputs through the public functions: python -m benchmarks.stress"""

import argparse
import time

from tests.reference import elliptical_stress, stress, tempered_stress

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=10**7)
    parser.add_argument("--seed", type=int, default=1)
    options, start = parser.parse_args(), time.process_time()
    faults = stress.run(options.inputs, options.seed)
    for fault, example in faults.items():
        print(f"{fault}, as at (parameterization, x, alpha, beta, mu, sigma) = {example}")
    elliptical = elliptical_stress.run(options.inputs // 10, options.seed)
    for fault, example in elliptical.items():
        print(f"MvStable: {fault}, as at (r, alpha, d) = {example}")
    tempered = tempered_stress.run(options.inputs // 20, options.seed)
    for fault, example in tempered.items():
        print(f"TemperedStable: {fault}, as at (x, alpha, beta, mu, sigma, temper) = {example}")
    faults |= elliptical | tempered
    print(f"{options.inputs:,} inputs, {len(faults)} faults, {time.process_time() - start:.0f} s")
    raise SystemExit(bool(faults))
