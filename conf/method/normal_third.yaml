# As `normal`, with the third cumulant too: a shifted gamma law, which no probability makes negative.
name: normal_third
