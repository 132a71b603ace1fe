defaults:
  - overnight_stress
  - _self_

description: overnight_stress with each sector's contribution in every cell, and a limit in currency on one sector.

contributions: [sector]

limits:
  property: # one sector's part in the shortfall, as an amount, in every scenario
    measure: expected_shortfall_contribution
    slice: sector/Property
    level: 0.999
    pd_multiplier: 1
    lgd_shift: 0
    currency: true
    at_most: 45e6
