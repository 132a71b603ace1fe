# A senior creditor, who is paid first, and a junior one.
name: subordinated

# The cells along each side of joint laws and copulas.
bins: 10
# The share of each firm's debt that is senior.
senior_share: 0.5
