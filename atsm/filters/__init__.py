"""Numba kernels: arrays in, arrays out.

parameters to matrices   tape, closed_forms, taylor, moments
kalman                   collapse, collapse_full, kalman
inversion                sequential, square_root, beyond_normal
sml                      transition, path_mode, half_line, particles
continuous               kalman_bucy, zakai
the optimiser            quasi_newton
shared arithmetic        small, lanes
"""
