"""The engines of CreditRisk+."""
