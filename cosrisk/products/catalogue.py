"""The products that a portfolio may hold. A new one is a new file, and an entry here."""

from cosrisk.products.addon import ADDON
from cosrisk.products.bullets import FX, ZCB
from cosrisk.products.caps import CAP, FLOOR
from cosrisk.products.fra import FRA
from cosrisk.products.fx_options import FXOPTION
from cosrisk.products.ndf import NDF
from cosrisk.products.swaps import IRS, XCS
from cosrisk.products.swaptions import SWAPTION

PRODUCTS = (ZCB, FRA, IRS, FX, XCS, NDF, ADDON, CAP, FLOOR, FXOPTION, SWAPTION)
