# VaR and shortfall within 0.1%, the exact quantile on a lattice, and moments to six digits.
name: exact
