# For books of many names, in any number of sectors: VaR and shortfall within 0.1%.
name: fourier
