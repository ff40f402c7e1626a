"""Bids as CSV files, one for each gate. A file appears whole or not at all."""

import csv
import re
from collections.abc import Callable, Sequence
from io import StringIO
from pathlib import Path
from zlib import crc32

from controller.display.text import as_text
from controller.folders import write_whole
from controller.market.bids import Bid, gate_id
from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import ReserveGate
from controller.times import iso

_COLUMNS = "id,site,gate,closes,submitted_at,period_start,duration_s,position_mw,trade_mw,limit_price_eur_mwh"
_RESERVE_COLUMNS = "id,site,closes,submitted_at,product,block_start,duration_s,offered_mw,limit_price_eur_mw_h"
_BLOCK_COLUMNS = "group", "block", "minimum_acceptance_ratio"


def write_bids(
    folder: Path,
    site_name: str,
    period_s: int,
    bids: Sequence[Bid],
    now_s: Callable[[], float],
    takes_groups: bool = False,
) -> bool:
    """One gate's bids. False if it closed before the file was ready. Raises OSError."""
    gate, closes_s = bids[0].gate, bids[0].closes_s
    takes_groups |= any(bid.group for bid in bids)  # they may be from before a restart with another setting
    rows: list[Sequence[object]] = [[*_COLUMNS.split(","), *(_BLOCK_COLUMNS if takes_groups else ())]]
    for bid in bids:
        when = iso(closes_s), iso(bid.submitted_s), iso(bid.period_start_s), period_s
        what = bid.position_mw, bid.trade_mw, bid.limit_price_eur_mwh
        block = (bid.group_id, bid.block_id, 1 if bid.group else "") if takes_groups else ()
        rows.append([bid.id, as_text(site_name), gate, *when, *what, *block])
    return _write(folder / f"{gate_id(gate, closes_s)}_{_in_file_name(site_name)}.csv", rows, closes_s, now_s)


def write_offers(
    folder: Path, site_name: str, gate: ReserveGate, offers: Sequence[ReserveOffer], now_s: Callable[[], float]
) -> bool:
    """As `write_bids`, for a reserve gate."""
    rows: list[Sequence[object]] = [_RESERVE_COLUMNS.split(",")]
    for each in offers:
        when = iso(gate.closes_s), iso(each.submitted_s)
        block = each.product, iso(each.start_s), each.end_s - each.start_s
        rows.append([each.id, as_text(site_name), *when, *block, each.offered_mw, each.limit_price_eur_mw_h])
    return _write(folder / f"reserves_{gate.id}_{_in_file_name(site_name)}.csv", rows, gate.closes_s, now_s)


def _write(path: Path, rows: Sequence[Sequence[object]], closes_s: int, now_s: Callable[[], float]) -> bool:
    """A resend has the same name, so it replaces the file instead of adding one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    csv.writer(text := StringIO()).writerows(rows)
    return write_whole(path, text.getvalue(), lambda: now_s() < closes_s)


def _in_file_name(site_name: str) -> str:
    """Safe on any share, and different for each of the sites that may write to one folder."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", site_name)
    return plain if plain == site_name else f"{plain}-{crc32(site_name.encode()):08x}"
