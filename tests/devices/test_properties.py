"""Invariants of the decoders and of sharing, for any input."""

import struct
from math import inf, isfinite

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.devices.maps.polling import Image
from controller.devices.maps.schema import load_map
from controller.devices.modbus.registers import MARKER, WIDTH, decode, decode_text, encode
from controller.devices.sharing import Generator, Store, share_limits, share_power
from controller.devices.sunspec import readings
from controller.devices.sunspec.chain import Block
from controller.devices.sunspec.points import INVERTERS, METERS
from controller.devices.supervision.plausibility import Doubt, Plausibility
from tests.support import ROOT

NOTABLE = [0, 1, 3, 0x7FC0, 0x7F80, 0x7FFF, 0x8000, 0xFF80, 0xFFFE, 0xFFFF]
words = st.integers(0, 0xFFFF) | st.sampled_from(NOTABLE)
blocks = st.binary(min_size=4, max_size=250).map(lambda data: list(struct.unpack_from(f">{len(data) // 2}H", data)))
blocks |= st.randoms(use_true_random=True).map(lambda draw: draw.choices(NOTABLE, k=125))
sizes = st.floats(0, 100)


@pytest.mark.parametrize(
    ("kind", "raw", "number"),
    [
        ("int16", [0xFC7C], -900),
        ("uint16", [0xFC7C], 64636),
        ("int32", [0xFFFF, 0xFC7C], -900),
        ("uint32", [1, 2], 65538),
        ("uint64", [0, 1, 0, 0], 2**32),
        ("float32", [0xC461, 0], -900),
        ("int16", [0x8000], None),
        ("uint16", [0xFFFF], None),
        ("int32", [0x8000, 0], None),
        ("uint32", [0xFFFF, 0xFFFF], None),
        ("float32", [0x7FC0, 0], None),
        ("float32", [0x7F80, 0], None),
    ],
)
def test_known_words(kind, raw, number):
    assert decode(kind, raw) == number


@given(st.sampled_from(sorted(WIDTH)), st.lists(words, min_size=4, max_size=4))
def test_any_words_are_a_finite_number_that_encodes_back_or_are_missing(kind, raw):
    number = decode(kind, raw[: WIDTH[kind]])
    assert number is None or (isfinite(number) and encode(kind, number) == raw[: WIDTH[kind]])


@given(st.sampled_from(sorted(MARKER)), st.floats(-1e30, 1e30))
def test_a_command_never_grows_turns_round_or_becomes_a_marker(kind, number):
    held = decode(kind, encode(kind, number))
    assert abs(held) <= abs(number) + 1e-6 and held * number >= 0


@given(st.lists(words, max_size=16))
def test_any_text_is_printable(raw):
    assert (decode_text(raw) or "").isprintable()


@settings(max_examples=200)
@given(
    st.sampled_from([*INVERTERS, 701, *METERS]), blocks, st.dictionaries(st.sampled_from([124, 702, 713, 802]), blocks)
)
def test_any_sunspec_registers_give_a_plausible_sample_or_a_doubt(model, raw, storage):
    first = (readings.meter_sample if model in METERS else readings.inverter_sample)(Block(model, 0, raw))
    sample = readings.battery_sample(first, {each: Block(each, 0, raw) for each, raw in storage.items()}, set())
    _assert_plausible_or_doubted(sample._replace(fault=None))


@given(st.lists(words, min_size=9, max_size=9))
def test_any_mapped_registers_give_a_plausible_sample_or_a_doubt(raw):
    image = {((None, "input"), address): word for address, word in enumerate(raw, 100)}
    sample = Image(load_map(str(ROOT / "examples/maps/battery.toml"), "battery"), image).sample(10, 10)
    _assert_plausible_or_doubted(sample._replace(fault=None))


def _assert_plausible_or_doubted(sample):
    verdict = Plausibility("battery", 30).judge(0, sample, 10, 10)
    if not isinstance(verdict, Doubt):
        assert abs(verdict.power_mw) <= 13 and 0 <= verdict.soc_pct <= 100.5
        assert verdict.charge_limit_mw >= 0 and verdict.discharge_limit_mw >= 0


@given(
    st.floats(-300, 300), st.lists(st.builds(Store, sizes, sizes, st.floats(-1, 100), st.floats(-1, 100)), max_size=6)
)
def test_batteries_give_all_that_they_can_and_never_work_against_each_other(power_mw, stores):
    shares_mw = share_power(power_mw, stores)
    caps_mw = [each.discharge_limit_mw if power_mw >= 0 else each.charge_limit_mw for each in stores]
    assert all(abs(share) <= cap and share * power_mw >= 0 for share, cap in zip(shares_mw, caps_mw, strict=True))
    assert abs(sum(shares_mw)) == approx(min(abs(power_mw), sum(caps_mw)), abs=1e-4)


@given(
    st.floats(-5, 300) | st.just(inf),
    st.floats(-5, 300) | st.just(inf),
    st.lists(st.builds(Generator, st.floats(0.001, 100), sizes, st.booleans()), max_size=6),
)
def test_limits_hold_now_and_after_a_crash(limit_mw, safe_mw, generators):
    commands = share_limits(limit_mw, safe_mw, generators)
    assert sum(each.power_mw for each in commands) <= max(limit_mw, 0) + 1e-6
    assert sum(each.safe_mw for each in commands) <= max(safe_mw, 0) + 1e-6
    for command, generator in zip(commands, generators, strict=True):
        assert command.power_mw >= 0 and (generator.reverts_to_limit or command.power_mw <= command.safe_mw + 1e-9)
