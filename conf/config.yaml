# The choice that each group takes unless a job or an override says otherwise.
#
# A group's file names a class, and the class holds the defaults: `gridrisk solve model=ensemble --describe`
# lists them. Values added to a file here, or to one in a folder of the same name beside a job, make a preset.
defaults:
  - model: gaussian_copula
  - method: auto
  - cluster: local
  - store: zarr
  - _self_
