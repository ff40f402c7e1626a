"""Reserves at a running plant: offers and awards, and the duty to deliver them."""
