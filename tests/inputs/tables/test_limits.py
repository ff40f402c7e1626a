"""Files that are too large, too deep or made to explode are refused before they are unpacked or built."""

import gzip
import io
import tracemalloc
import zipfile

import pytest

from controller.errors import InputError
from controller.inputs import read_market
from controller.inputs.tables.source import MOST_BYTES, MOST_CELLS, MOST_ROWS
from controller.inputs.tables.texts import Texts
from tests.support.samples import entsoe, entsoe_period, entsoe_series, file

LAUGHS = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY x "ha"><!ENTITY y "&x;&x;&x;">]><a>&y;</a>'


def workbook(part):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/sharedStrings.xml", part)
    return saved.getvalue()


BOMBS = {
    "gzip": (lambda: gzip.compress(bytes(2**22)) * 2000, "unpacks to over"),
    "gzip twice": (lambda: gzip.compress(gzip.compress(bytes(2**22)) * 2000), "unpacks to over"),
    "xlsx": (lambda: workbook(bytes(2**25)), "unpacks to over"),
    "entities": (lambda: LAUGHS, "entities"),
    "entities in xlsx": (lambda: workbook(LAUGHS), "entities"),
    "deep xml": (lambda: "<a>" * 100_000, "nested deeper"),
    "deep json": (lambda: '{"a":' * 100_000, "nested too deeply"),
    "an endless period": (
        lambda: entsoe(entsoe_series(entsoe_period("1000-01-01T00:00Z", "9000-01-01T00:00Z", "PT15M", {1: 1}))),
        "limit",
    ),
    "rows": (lambda: b"time,price\n2026-01-01,1" + b"\n" * MOST_ROWS, "limit"),
    "cells": (lambda: "time" + ",x" * 9999 + "\n2026-01-01,1" * (MOST_CELLS // 9000), "limit"),
    "an open quote": (lambda: 'time,price\n2026-01-01,"' + "1\n" * 100_000, "quote"),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_it_is_refused_in_little_memory(bomb):
    make, message = BOMBS[bomb]
    source = file(make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_market(source)
        assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as sparse:
        sparse.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_market(tmp_path / "sparse.csv")


def test_a_file_too_large_for_the_machine_is_named(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(Texts, "extend", fail)
    with pytest.raises(InputError, match=r"^sample: there is not enough memory"):
        read_market(file("time,price_eur_mwh\n2026-01-01,1\n2026-01-02,1"))


def test_a_fault_far_down_a_long_file_keeps_its_line():
    lines = [f"{1781517600 + 60 * row},1" for row in range(40_000)]
    for fault, cause in (("1783857600,x", "usable number"), ("1783857600x,1", "date")):
        with pytest.raises(InputError, match=f"line 39002.*{cause}"):
            read_market(file("\n".join(["time,price_eur_mwh", *lines[:39_000], fault, *lines[39_001:]])))


def test_a_decimal_comma_is_found_wherever_the_blocks_of_a_long_file_part():
    lines = [f"{1781517600 + 60 * row},1" for row in range(33_000)]
    for row in (21_845, 32_768):
        with pytest.raises(InputError, match=f"line {row + 2} has 3 cells"):
            read_market(file("\n".join(["time,price_eur_mwh", *lines[:row], lines[row] + ",5", *lines[row + 1 :]])))
