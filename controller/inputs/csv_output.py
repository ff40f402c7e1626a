"""What was read, as plain CSV. It holds only times and numbers, and reads back as it is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.inputs.generation import Generation
from controller.knowledge import MarketKind, WeatherRun
from controller.series import EMPTY, Floats, Ints, Series

_CHUNK_ROWS = 2**16


def series_lines(columns: Mapping[str, Series]) -> Iterator[str]:
    """A row for each interval of the first series that has any, with the means of the others beside it."""
    columns = {name: series for name, series in columns.items() if len(series)}
    yield ",".join(["time", "duration_s", *columns]) + "\n"
    yield from _rows(*columns.values())


def generation_lines(generation: Generation) -> Iterator[str]:
    """Irradiance on the modules is marked, so that it is not tilted again when it is read back."""
    pv_mw, wind_mw, ghi_w_m2 = generation
    in_plane = replace(ghi_w_m2, values=np.ones(len(ghi_w_m2))) if generation.in_plane else EMPTY
    return series_lines({"power_mw": pv_mw, "ghi_w_m2": ghi_w_m2, "in_plane": in_plane, "wind_power_mw": wind_mw})


def price_lines(market: Mapping[MarketKind, Series]) -> Iterator[str]:
    """One price is `price_eur_mwh`, and so is a single imbalance price. Two imbalance prices keep their names."""
    kinds: list[MarketKind] = ["intraday", "day_ahead", "surplus", "shortfall"]
    main = next((market[kind] for kind in kinds if kind in market), None)
    sides = {f"{kind}_price_eur_mwh": market[kind] for kind in kinds[2:] if kind in market}
    national = {f"{kind}_forecast_mw": series for kind, series in market.items() if kind not in kinds}
    if main is None or (sides and market.get("surplus") is not market.get("shortfall")):
        return series_lines(sides | national)
    return series_lines({"price_eur_mwh": main} | national)


def weather_lines(runs: Sequence[WeatherRun]) -> Iterator[str]:
    fields = "power_mw", "ghi_w_m2", "temp_air_c", "wind_speed_m_s"
    names = [name for name in fields if any(len(getattr(run, name)) for run in runs)]
    yield ",".join(["time", "duration_s", *names, "issued_at"]) + "\n"
    for run in runs:
        yield from _rows(*(getattr(run, name) for name in names), last=_times(np.array([run.issued_s])))


def _rows(main: Series, *others: Series, last: Sequence[str] = ()) -> Iterator[str]:
    for first in range(0, len(main), _CHUNK_ROWS):
        part = main[first : first + _CHUNK_ROWS]
        edges_s = np.column_stack([part.start_s, part.end_s]).ravel()
        values = [part.values, *(series.mean_over(edges_s)[::2] for series in others)]
        cells = [_times(part.start_s), map(str, (part.end_s - part.start_s).tolist()), *map(_numbers, values)]
        yield "".join(",".join([*row, *last]) + "\n" for row in zip(*cells, strict=True))


def _times(times_s: Ints) -> list[str]:
    return [f"{text}Z" for text in np.datetime_as_string(times_s.astype("M8[s]")).tolist()]


def _numbers(values: Floats) -> list[str]:
    """With no exponent, and without the noise that converting a unit leaves."""
    texts = (f"{value:.{9 if abs(value) < 1 else 7}f}".rstrip("0") for value in (values + 0.0).tolist())
    return ["" if text == "nan" else text + "0" * text.endswith(".") for text in texts]
