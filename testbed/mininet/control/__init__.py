"""The controllers of an emulated network: one of our algorithms, Ryu apps, or GMPLS."""
