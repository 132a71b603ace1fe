# Given the state, a normal law with the right mean and variance. It has no bounds.
name: normal
