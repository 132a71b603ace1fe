# One creditor holds all debt, unless a book has a column of creditors.
name: single

# The cells along each side of joint laws and copulas.
bins: 10
