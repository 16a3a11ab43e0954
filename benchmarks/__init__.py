"""Measurements of speed and accuracy, and the plain solver that they compare with."""
