"""Operators, sets, their projections, and problems."""
