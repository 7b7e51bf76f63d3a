"""Prices of bond options, caps, floors and swaptions."""

from atsm.pricing._instruments import bond_option, cap, swaption
from atsm.pricing._price import Price

__all__ = ["Price", "bond_option", "cap", "swaption"]
