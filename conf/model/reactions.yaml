# Particles that annihilate singly, in pairs and in triples. The loss is the share that is gone.
name: reactions

# The number of particles at the start.
size: 300
# The time at which the particles are counted.
horizon: 1.0
# The rate at which each particle goes alone.
single_rate: 0.0
# The rate at which each pair annihilates.
binary_rate: 0.01
# The rate at which each triple annihilates.
triple_rate: 0.0
