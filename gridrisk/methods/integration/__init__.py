"""What the methods that integrate over the state share: rules, convolution, checks and refinement."""
