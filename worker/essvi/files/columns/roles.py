"""What a column's name says about its role."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from essvi.errors import InputError
from essvi.text import quoted

# Names in order of preference, without case, spaces or punctuation. One that ends in "?" has other
# meanings too, so it counts only if the cells look right.
SYNONYMS = {
    "ts": """ts timestamp quotedatetime quotetimestamp quoteunixtime quotereadtime datetime timestamputc
        datetimeutc snapshottime snapshotts snapshot? asof asoftime tsevent tsrecv creationtimestamp
        quotetime? quotetimeinlong createdtime time? timeutc? updated? updatedat lastupdated updatetime?
        fetchedat downloadtime regularmarkettime t? quotedate asofdate datadate snapshotdate valuationdate
        pricingdate tradedate traddt date day? datum fecha""",
    "time": "quotetime? time? timeutc? timeofday? tradetime? updatetime? zeit? uhrzeit? heure? hora?",
    "expiry": """expirydatetime expirationdatetime expirationtimestamp expirytimestamp expiry expiration
        expirydate expirationdate optionexpiration expiredate expirdate expdate exdate expirydt xprydt
        expirydates expires exptime? expirytime? exp? maturitydate maturity? lasttradedateorcontractmonth
        verfall verfallstag verfallsdatum falligkeit echeance vencimiento vencimento scadenza""",
    "t": """texp timetomaturity timetoexpiry timetoexpiration yearstoexpiry ttm tte tau t? maturity?
        years""",
    "days": "dte daystoexpiry daystoexpiration daystomaturity days",
    "strike": """strike strikeprice strikes strikepr strikepx strkpric exerciseprice stk k? basispreis
        ausubungspreis prixdexercice preciodeejercicio""",
    "right": """right optiontype callput putcall cp pc? cpflag callorput putorcall opttype optiontyp optntp
        optionright iscall contracttype? type? typ? tipo? side? kind? flag? instrumenttype? option?""",
    "symbol": """optionsymbol? contractsymbol? occsymbol? osi? instrumentname? instid? contractname? option?
        contract? symbol? localsymbol? instrument? identifier? ticker? contractid? optionroot? code? name?
        description? series? id?""",
    "root": "root optionroot? rootsymbol tradingclass",
    "underlying": """underlyingsymbol underlyingticker underlying? symbol? ticker? actsymbol tckrsymb
        stocksymbol basecurrency asset? basiswert currency?""",
    "bid": """bid bidprice bidpx bestbid bestbidprice bid1545 bideod bid1 bid1price bidpx00 pxbid closebid
        buyprice1 bp? geld geldkurs""",
    "ask": """ask askprice askpx bestask bestaskprice bestoffer offer offerprice ask1545 askeod ask1 ask1price
        askpx00 pxask closeask sellprice1 ap? brief briefkurs""",
    "bid_vol": "bidiv ivbid bidvol bidimpliedvol bidimpliedvolatility",
    "ask_vol": "askiv ivask askvol askimpliedvol askimpliedvolatility",
    "mark": """mid midprice midpoint mark markprice markpx settle settleprice settlepr settlementprice
        sttlmpric settlement?""",
    "price": """price tradeprice optionprice premium px p? last lastprice lastsale lasttradeprice latest ltp
        pxlast close closeprice clspric lasttrade?""",
    "vol": "impliedvolatility impliedvol implvolatility iv markiv markvol midiv volatility sigma",
    "size": "size? tradesize amount quantity qty sz q? volume tradevolume totaltradedvolume ttltradgvol",
    "trade_id": "tradeid tradeseq",
    "traded_at": "lasttradedate lasttradetime lasttradedatetime lasttradedateedt lasttradedateest lasttrade?",
    "spot": """spot spotprice indexprice idxpx activeunderlyingprice activeunderlyingprice1545 underlyingprice
        underlyingvalue underlyinglast underlyinglastprice underlyingclose underlyingmid underlyingspot
        undprice undrlygpric stockprice stockpriceclose stkpx currentprice regularmarketprice
        estimateddeliveryprice underlying? s? s0""",
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "forward": "forward forwardprice fwd fwdprice fwdpx futuresprice futureprice future? f?",
    "discount": "discount discountfactor df",
    "exercise": "style? exercise? exercisestyle? exercisetype? optionstyle?",
    "settlement": "amsettlement? settlementtype? settlement?",
}
PRICE_ROLES = frozenset(("bid", "ask", "bid_vol", "ask_vol", "mark", "price", "vol"))
NUMERIC_ROLES = PRICE_ROLES | {
    "strike",
    "spot",
    "spot_bid",
    "spot_ask",
    "forward",
    "discount",
    "t",
    "days",
    "size",
}
SIDED_ROLES = PRICE_ROLES | {"symbol", "size", "traded_at"}
"""Roles that a row holding a call and a put has twice."""
SIDES = {"calls": "C", "call": "C", "ce": "C", "c": "C", "puts": "P", "put": "P", "pe": "P", "p": "P"}

_SIDE_FIRST = re.compile(r"(calls?|puts?|ce|pe|c|p) (.+)|(calls?|puts?)(.+)")
_SIDE_LAST = re.compile(r"(.+) (calls?|puts?|ce|pe|c|p)")
_FIGURES = re.compile(r"^[-\d]|\d{5}|^$")
_TRAILER = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\.\d)$")  # a unit, or pandas' mark of a repeated name


class Meaning(NamedTuple):
    role: str
    rank: int
    """Lower is better; negative for a column that the user named."""
    doubtful: bool = False
    side: str = ""


_MEANINGS: dict[str, list[Meaning]] = {}
for _role, _names in SYNONYMS.items():
    for _rank, _name in enumerate(_names.split()):
        _MEANINGS.setdefault(_name.rstrip("?"), []).append(Meaning(_role, _rank, _name.endswith("?")))


def words(name: str) -> str:
    """A name in lower case, with no accents and single spaces for punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", name))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", spaced).casefold()))


def plain(name: str) -> str:
    return words(name).replace(" ", "")


@lru_cache(maxsize=4096)
def _known(name: str) -> tuple[Meaning, ...]:
    for spelling in (words(name), words(_TRAILER.sub("", name.strip()))):
        found = list(_MEANINGS.get(spelling.replace(" ", ""), ()))
        if spelling in ("calls", "call", "puts", "put"):
            return Meaning("symbol", 0, True, SIDES[spelling]), Meaning("price", 99, True, SIDES[spelling])
        if not found and (match := _SIDE_FIRST.fullmatch(spelling)):
            found = _on_side(match[2] or match[4], match[1] or match[3])
        if not found and (match := _SIDE_LAST.fullmatch(spelling)):
            found = _on_side(match[1], match[2])
        if found:
            return tuple(found)
    return ()


def _on_side(name: str, side: str) -> list[Meaning]:
    meanings = _MEANINGS.get(name.replace(" ", ""), ())
    return [m._replace(side=SIDES[side] if m.role in SIDED_ROLES else "") for m in meanings]


class Names:
    """The synonyms, under the user's own choices of role → column."""

    def __init__(self, chosen: Mapping[str, str]) -> None:
        self._chosen = chosen
        self._own: dict[str, list[Meaning]] = {}
        self._taken = set()
        for given, name in chosen.items():
            side, _, rest = given.partition("_")
            role, side = (rest, SIDES[side]) if side in SIDES and rest in SIDED_ROLES else (given, "")
            if role not in SYNONYMS:
                near = get_close_matches(given, SYNONYMS, n=1)
                hint = f"did you mean {near[0]}?" if near else f"the roles are {', '.join(SYNONYMS)}"
                raise InputError(f"--column ROLE=NAME: {quoted(given)} is not a role; {hint}")
            self._taken.add((role, side))
            if name:
                self._own.setdefault(plain(name) or name, []).append(Meaning(role, -1, side=side))

    def meanings(self, name: str) -> Sequence[Meaning]:
        name = name[:100]
        if self._own and (own := self._own.get(plain(name) or name)):
            return own
        if not self._taken:
            return _known(name)
        return [m for m in _known(name) if not {(m.role, m.side), (m.role, "")} & self._taken]

    def wanted(self, header: Sequence[str]) -> list[int]:
        """The columns that may have a role. Raises `InputError` if one the user named is not there."""
        present = {plain(name) or name for name in header}
        for role, name in self._chosen.items():
            if name and (plain(name) or name) not in present:
                raise InputError(f"--column {role}: no column is named {quoted(name)}; {describe(header)}")
        return [index for index, name in enumerate(header) if self.meanings(name)]

    def score(self, cells: Sequence[str]) -> int:
        """How much a line looks like a header: the number of its cells that name a role."""
        return sum(
            bool(self.meanings(cell)) for cell in cells[:500] if self._own or not _FIGURES.search(cell)
        )


def describe(header: Sequence[str]) -> str:
    shown = [quoted(name.strip(), 30) for name in header if name.strip()]
    return f"the columns are {', '.join(shown[:40])}{', …' * (len(shown) > 40)}"
