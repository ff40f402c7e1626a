"""A table of awards from the inbox as the fields of `cmd/reserve`. It runs in the reader's process."""

from collections import defaultdict
from math import isnan

import numpy as np

from controller.errors import InputError
from controller.inputs.tables.cells import numbers
from controller.inputs.tables.table import Table


def award_fields(table: Table) -> dict[str, object] | None:
    """None: it is no table of reserves. A block's steps add up, and while one is blank the block stays pending."""
    if (start := table.find("block start")) is None:
        return None
    product, awarded = table.find("product"), table.find("awarded mw")
    if product is None or awarded is None:
        raise InputError(f"{table.file}: with block_start it is a table of reserves, and needs product and awarded_mw")
    awarded_mw, prices = numbers(table.column(awarded), None, table.usual_mark), np.full(len(table.lines), np.nan)
    if (price := table.find("price eur mw h.*")) is not None:
        prices = numbers(table.column(price), None, table.usual_mark)
    if (awarded_mw < 0).any():
        raise InputError(f"{table.file}: line {table.lines[(awarded_mw < 0).argmax()]}: awarded_mw is negative")
    rows_of = defaultdict[tuple[str, str], list[int]](list)
    for row, block in enumerate(zip(table.texts[product], table.texts[start], strict=True)):
        rows_of[block].append(row)
    awards = []
    for (name, block_start), rows in rows_of.items():
        if not isnan(mw := float(awarded_mw[rows].sum())):
            won = [row for row in rows if awarded_mw[row]]
            mean = round(float(awarded_mw[won] @ prices[won]) / mw, 6) if mw else np.nan
            paid = {} if isnan(mean) else {"price_eur_mw_h": mean}
            awards.append({"product": name, "block_start": block_start, "mw": mw} | paid)
    if not awards:
        raise InputError(f"{table.file}: awarded_mw holds no values")
    return {"awards": awards}
