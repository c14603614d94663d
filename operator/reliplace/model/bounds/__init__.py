"""Proven bounds on the probability that a placement is down."""
