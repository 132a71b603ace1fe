# Parameters and defaults: gridrisk solve model=gaussian_copula --describe
name: gaussian_copula
