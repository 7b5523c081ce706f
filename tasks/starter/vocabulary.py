"""What a column's name suggests. A name only tips a guess, which `init` prints."""

import re
from functools import cache

from storage.tables.sheet import normalized_name


def _any(words: str) -> re.Pattern[str]:
    """Return a pattern that matches any of these space-separated words, or its plural in -s."""
    return re.compile(rf"\b(?:{'|'.join(words.split())})s?\b")


ITEM = _any(
    "item product sku article part good material stockcode upc ean gtin ticker symbol asset stock "
    "permno isin cusip series unique family dept department brand category artikel produit "
    "produkt producto articulo artículo articolo prodotto produto towar artikelnummer"
)
PLACE = _any(
    "store shop outlet branch site station location warehouse depot region country state city "
    "market meter household home sensor client center centre filiale magasin tienda zone channel "
    "standort lager sucursal negozio loja winkel sklep butik"
)
ITEM_CODE = _any("sku stockcode upc ean gtin")
# In order lines, these words mark a place as the buyer's, unless a word of PREMISES stands beside.
BUYER = _any(r"ship\w* bill\w* deliver\w* buyer customer recipient destination postal postcode zip")
POSTCODE = _any("postal postcode zip")
ADDRESS = _any("country state city")
PREMISES = _any("store shop outlet branch warehouse depot center centre from")
IDENTIFIER = _any("id code key no nbr nr num number zip")
RECORD = _any(
    "order invoice receipt transaction ticket line row customer cashier basket bill description"
)
PAYMENT = _any("payment status currency tender card")
QUANTITY = _any(
    "sale sold demand quantity qty unit y target count cnt menge absatz stück anzahl ventas "
    "cantidad unidades vente quantité quantità vendite quantidade vendas aantal antal "
    "ilość sprzedaż"
)
PIECES = _any("quantity qty units menge stück cantidad unidades quantité quantità quantidade ilość")
SALE = _any("sale sold demand verkauf absatz venta vente vendita vendite venda verkoop sprzedaż")
ISSUE = _any("issue shipment consumption")  # other names for a sale in a ledger
SHARE = _any(r"occupancy utili[sz]ation humidity auslastung")
AMOUNT = _any(
    "taking revenue turnover amount total value order volume load consumption usage umsatz "
    "return ret"
)
GENERIC = _any("value volume return ret")
RETURN = _any("return ret logret logreturn")
LOG = _any("log ln logret logreturn")
LOAD = _any("load demand mw kw gw mwh kwh gwh power energy consumption usage traffic flow count")
PRICE = _any(
    "price unitprice close last mid bid ask rate index nav settle cost "
    "preis prix precio prezzo preço prijs cena"
)
CIRCUMSTANCE = _any(
    r"temp temperature atemp warmth rain rainfall precip\w* snow\w* wind\w* cloud\w* sun sunshine "
    r"humidity hum pressure pres dewp weather\w* cpi unemployment markdown\w* discount latitude "
    "longitude lat lon"
)
CALENDAR = _any(
    "year yr quarter qtr month mnth week weekday dow dayofweek day weekend hour hr minute season"
)
TIME = _any(r"\w*date\w* \w*time\w* datum period")
DAY_PERIOD = _any(r"\w*period\w* interval\w* \w*slot \w*hour \w*stunde sp tp hh isp ptu mtu")
PLAN = _any("plan planned budget forecast soll prognose prévision previsto")
PLANNED = _any(
    r"\w*holiday feast festival \w*promo\w* campaign event closed open school workingday snap "
    r"feiertag payday"
)
AVAILABLE = _any(
    r"in\s?stock available availability avail on\s?shelf verfügbar lieferbar disponible en\s?stock"
)
UNAVAILABLE = _any(
    r"out\s?of\s?stock stock(?:ed)?\s?out oos sold\s?out unavailable not\s(?:in\s?stock|available) "
    r"ausverkauft rupture agotado"
)
FLAG = _any("is has flag dummy indicator")


@cache
def words(name: str) -> str:
    """Return the name in lower case, with spaces between its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return re.sub(r"[\W_]+", " ", normalized_name(spaced)).strip()


def says(name: str, *meanings: re.Pattern[str]) -> bool:
    """Return whether the name holds a word with one of these meanings, such as ITEM or PRICE."""
    return any(meaning.search(words(name)) for meaning in meanings)
