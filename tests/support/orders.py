"""Standing orders, as tests give them."""

from controller.market.orders import DEFAULT_SOURCE, Limit, Orders


def limited_to(mw, until_s=None, idle=False):
    """One export limit, from the source that a command has when it names none."""
    return Orders(idle, (Limit(DEFAULT_SOURCE, mw, until_s),))
