"""Random valid scenarios that mix every feature, and what must hold in each of them."""
