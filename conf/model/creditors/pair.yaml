# Two creditors of equal rank, whose books may overlap.
name: pair

# The cells along each side of joint laws and copulas.
bins: 10
# The share of firms that owe only the first creditor.
first_only: 0.5
# The share of firms that owe both. The rest owe only the second.
shared: 0.0
# The share of a shared firm's debt that the first creditor holds.
split: 0.5
# The creditor whose own firms are infinitely many and small, whatever size says.
infinite: neither
