"""Small files in each publisher's format, with made-up values."""

import json

from controller.inputs.tables.source import Source
from controller.times import iso


def file(content, encoding="utf-8"):
    if isinstance(content, dict | list):
        content = json.dumps(content)
    return Source("sample", content if isinstance(content, bytes) else content.encode(encoding))


def rows(series):
    """Each as its start, its minutes and its value."""
    parts = series.start_s.tolist(), series.end_s.tolist(), series.values.tolist()
    return [(iso(start)[:16], (end - start) / 60, round(value, 9)) for start, end, value in zip(*parts, strict=True)]


def omie(day, prices, title="MARGINALPDBC", first=1):
    """Portugal's price is always 1 above Spain's."""
    lines = [f"{day:%Y;%m;%d};{period};{price + 1:.2f};{price:.2f};" for period, price in enumerate(prices, first)]
    return "\r\n".join([f"{title};", *lines, "*", ""])


def entsoe_period(start, end, resolution, points):
    body = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in points.items()
    )
    interval = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
    return f"<Period>{interval}<resolution>{resolution}</resolution>{body}</Period>"


def entsoe_series(*periods, curve="A03", contract="A01", currency="EUR", sequence=None):
    name = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>10YES-REE------0</in_Domain.mRID><curveType>{curve}</curveType>"
        f"<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        f"<currency_Unit.name>{currency}</currency_Unit.name>"
        f"{f'<{name}>{sequence}</{name}>' if sequence else ''}{''.join(periods)}</TimeSeries>"
    )


def entsoe(*series):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
        f"<type>A44</type>{''.join(series)}</Publication_MarketDocument>"
    )


ENTSOE_NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code><text>No matching data found</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)


def esios(indicator, times, values, regions=((1, "Portugal"), (3, "España"))):
    """Other regions than the last are 1 above it."""
    entries = [
        {"value": value + (region != regions[-1][0]), "datetime": time, "geo_id": region, "geo_name": name}
        for time, value in zip(times, values, strict=True)
        for region, name in regions
    ]
    return {"indicator": {"id": indicator, "name": "Indicador", "values": entries}}


def open_meteo(times, offset_s=0, block="hourly", **variables):
    units = {name: "W/m²" if "radiation" in name else "°C" if "temp" in name else "km/h" for name in variables}
    return {"utc_offset_seconds": offset_s, f"{block}_units": units, block: {"time": times, **variables}}


def solcast(ends, field, values):
    return {
        "forecasts": [
            {field: value, f"{field}10": 0, "period_end": end.replace("Z", ".0000000Z"), "period": "PT30M"}
            for end, value in zip(ends, values, strict=True)
        ]
    }


def forecast_solar(energy_wh, issued):
    return {
        "result": {"watts": dict.fromkeys(energy_wh, 1), "watt_hours_period": energy_wh},
        "message": {"type": "success", "info": {"timezone": "Europe/Madrid", "time_utc": issued}},
    }
