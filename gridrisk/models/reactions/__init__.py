"""Particles that annihilate singly, in pairs and in triples."""
