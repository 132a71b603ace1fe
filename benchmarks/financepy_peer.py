"""Times FinancePy's recursion. It runs in an environment of its own, with a book's file and a step count."""

import json
import sys
import time

import numpy as np
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd

book, steps = np.load(sys.argv[1]), int(sys.argv[2])
pd, units = book["pd"], book["units"].astype(float)
loadings = np.full(len(pd), np.sqrt(book["correlation"]))
loss_dbn_recursion_gcd(2, pd[:2], units[:2], loadings[:2], 2)

deadline, best = time.perf_counter() + 2, float("inf")
while time.perf_counter() < deadline:
    start = time.perf_counter()
    masses = loss_dbn_recursion_gcd(len(pd), pd, units, loadings, steps)
    best = min(best, time.perf_counter() - start)
print(json.dumps({"seconds": best, "masses": masses.tolist()}))
