# A normal law for each number of defaults, which keeps the atom at zero. For equal names.
name: normal_by_count
