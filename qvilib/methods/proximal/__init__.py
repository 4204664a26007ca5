"""Proximal methods whose distance keeps the iterates inside a polyhedron, after Jäger (2011)."""
