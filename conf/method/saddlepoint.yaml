# VaR and shortfall within 2%, or one default, at levels from 0.99; far closer on large books.
name: saddlepoint
