# Parameters and defaults: gridrisk solve model=t_copula --describe
name: t_copula
