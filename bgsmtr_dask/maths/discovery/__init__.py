"""Selecting pairs, and estimating how many of them are false."""
