"""Whether a price is in euros. The euro's spellings are known, and any other money is foreign."""

import re

from controller.inputs.tables.headers import CENT, Unit, says, words

FOREIGN_PRICE = Unit("foreign price", 1.0)
PRICE = r"prices?|precios?|preco|prix|\w*preise?|prezz[oi]|marketprice|pun|spot"

# Words that may stand before a unit of price, and are not a currency.
_NO_MONEY = (
    rf"{PRICE}|\w*price|\w*prijs|costs?|currency|value|tarif\w*|in|en|per|day|ahead|intraday|net\w*|brutto|gross|vat|iva|mwst|"
    r"ida\d?|dam?|mcp|mgp|sys|bzn|cet|utc|[km]wh|de|lu|at|be|nl|fr|es|pt|it|fi|\d+"
)
# Currencies that are known by name, for headers with no unit such as SpotPriceDKK. Kr.sand is a zone of Nord Pool.
_CODES = (
    "usd|dollars?|cad|aud|nzd|gbp|pounds?|pence|chf|rappen|pln|zł|dkk|sek|nok|kr(?! sand)|[oø]re|czk|kc|huf|ron|lei|"
    "bgn|hrk|rsd|uah|try|mad|zar|brl|mxn|clp|inr|jpy|cny"
)
_PER_ENERGY = re.compile(r"(?i)([^()\[\]/,;:]*?)(\s*/\s*|[\s_]+(?:(?:per|por|pro)[\s_]+)?)[km]Wh")


def is_foreign(text: str) -> bool:
    """Whether a header, a title or a cell gives a price in another currency than euros."""
    if says(text, r"c?eur\w*"):
        return False
    if says(text, rf"(?:\w*price)?(?:{_CODES})|money"):
        return True
    found = _PER_ENERGY.search(text[:200])
    if found is None or not (says(text, CENT) or found[2].strip(" _")):
        return False
    money = re.split(rf"\b(?:{_NO_MONEY})\b", words(found[1]))[-1].split()
    if says(text, CENT):  # whose cents, as in `cents/kWh (SGD)`. Only the euro's are written ct
        money = [] if says(text, "ct") else money
        money += [code.lower() for code in re.findall(r"(?<![A-Za-z])[A-Z]{3}(?![A-Za-z])", text)]
    return any(not re.fullmatch(f"{_NO_MONEY}|{CENT}", word) for word in money)
