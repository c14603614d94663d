"""Reproducing the evaluation of Zhang, Chen, Lu and Huang (section VII)."""
