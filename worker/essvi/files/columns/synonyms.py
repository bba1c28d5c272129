"""The names that files give to their columns, by role."""

# In order of preference, without case, spaces or punctuation. A name that ends in "?" has other meanings
# too, so it counts only if the cells look right. "*" is the place of the names that `roles` knows by
# their words, such as snapshot_utc; without it they come last.
SYNONYMS = {
    "ts": """ts timestamp quotedatetime quotetimestamp quoteunixtime quotereadtime datetime timestamputc
        datetimeutc snapshottime snapshotts snapshot? asof asoftime tsrecv tsevent creationtimestamp
        quotetime? quotetimeinlong time? timeutc? * regularmarkettime t? quotedate asofdate datadate
        snapshotdate valuationdate pricingdate tradedate tradingdate tradingday traddt basdd date day? dt?
        datum fecha data? 日期 交易日期 交易日 成交日期 일자 取引日""",
    "time": """quotetime? time? timeutc? timeofday? msofday tradetime? updatetime? zeit? uhrzeit? heure?
        hora? 时间? 時間?""",
    "expiry": """expirydatetime expirationdatetime expirationtimestamp expirytimestamp expiry expiration
        expirydate expirationdate optionexpiration expiredate expirdate expdate exdate expirydt xprydt
        expirydates expires exptime? expirytime? exp? maturitydate maturity? lasttradedateorcontractmonth
        verfall verfallstag verfallsdatum falligkeit echeance vencimiento vencimento validade scadenza
        到期日 契約到期日 最后交易日 만기일 満期日 * expirygroup? contractmonth? contractdate? deliverymonth?
        到期月份? 限月?""",
    "t": """texp timetomaturity timetoexpiry timetoexpiration yearstoexpiry yearstomaturity yte ttm tte tau
        t? maturity? years""",
    "days": "dte daystoexpiry daystoexpiration daystomaturity daystoexp dtecalendar days",
    "strike": """strike strikeprice strikes strikepr strikepx strkpric exerciseprice stk k? basispreis
        ausubungspreis prixdexercice preciodeejercicio precioejercicio precodeexercicio 行权价 执行价 行使價
        履約價 履約價格 행사가격 権利行使価格""",
    "right": """right optiontype callput putcall cp pc? cpflag callorput putorcall opttype optiontyp optntp
        optionright rghttpnm iscall isput contracttype? type? typ? tipo? side? kind? flag? instrumenttype?
        option? 買賣權 買賣權別 期权类型 认购认沽 权利类型""",
    "symbol": """optionsymbol? contractsymbol? occsymbol? osi? opra? instrumentname? instid? contractname?
        option? contract? symbol? localsymbol? tradingsymbol? instrument? identifier? ticker? contractid?
        optionroot? code? name? description? series? security? isunm? id?""",
    "root": "root optionroot? rootsymbol tradingclass",
    "underlying": """underlyingsymbol underlyingticker underlying? symbol? ticker? actsymbol tckrsymb
        stocksymbol productsymbol? basecurrency asset? basiswert currency? 契約? 商品代號? 标的?""",
    "future": "underlyingfuture? futuresymbol? futuressymbol? futurecontract? futurescontract? future?",
    "instrument": "sectype? securitytype? instrumenttype? instrumentname? instrument? fininstrmtp?",
    "bid": """bid bidprice bidpx bestbid bestbidprice bid1545 bideod bid1 bid1price bidprice1 bidpx00 pxbid
        closebid buyprice1 bp? geld geldkurs 买价 买一价 買價 最後最佳買價""",
    "ask": """ask askprice askpx bestask bestaskprice bestoffer offer offerprice ask1545 askeod ask1 ask1price
        askprice1 askpx00 pxask closeask sellprice1 ap? brief briefkurs 卖价 卖一价 賣價 最後最佳賣價""",
    "bid_vol": "bidiv ivbid bidvol bidimpliedvol bidimpliedvolatility",
    "ask_vol": "askiv ivask askvol askimpliedvol askimpliedvolatility",
    "mark": """mid midprice midpoint mark markprice markpx settle settleprice settlepr settlementprice
        sttlmpric settlement? 结算价 結算價 清算価格""",
    "price": """price tradeprice optionprice premium px p? last lastprice lastsale lasttradeprice
        lasttradedprice latest ltp pxlast close closeprice closingprice clspric tddclsprc lasttrade? ultimo
        最新价 收盘价 收盤價 成交價格 종가 終値""",
    "vol": "impliedvolatility impliedvol implvolatility implvol iv markiv markvol midiv volatility sigma",
    "size": """size? tradesize amount quantity qty sz q? volume tradevolume totalvolume totaltradedvolume
        ttltradgvol contracts? noofcontracts estvol estvolume acctrdvol 成交量 거래량""",
    "trade_id": "tradeid tradeseq",
    "traded_at": """lasttradedate lasttradetime lasttradedatetime lasttradedateedt lasttradedateest
        lasttrade? lastdate? tradetimeinlong?""",
    "spot": """spot spotprice spotpx
        indexprice idxpx activeunderlyingprice activeunderlyingprice1545 underlyingprice
        underlyingvalue underlyinglast underlyinglastprice underlyingclose underlyingmid underlyingspot
        underlyingspotprice undprice undrlygpric stockprice stockpriceclose stkpx currentprice
        regularmarketprice estimateddeliveryprice underlying? s? s0""",
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "forward": "forward forwardprice fwd fwdprice fwdpx futuresprice futureprice future? futures? f?",
    "discount": "discount discountfactor df",
    "exercise": "style? exercise? exercisestyle? exercisetype? optionstyle? maturitytype?",
    "settlement": "amsettlement? amsetflag? settlementtype? settlement?",
}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# What is known of a name that is not listed above, by its words.
FILLER_WORDS = _words("option opt market best top current usd eur gbp inr jpy brl")
ABBREVIATIONS = {
    **dict.fromkeys(("px", "prc", "pric"), "price"),
    **dict.fromkeys(("und", "undl", "ul", "underlier", "stock"), "underlying"),
}
TIME_WORDS = _words(
    """time date dt ts at on of as day timestamp datetime stamp utc gmt et est ny local iso unix epoch ms ns
    fecha data datum de"""
)
DOWNLOAD_WORDS = _words(
    """fetch fetched download downloaded retrieved scrape scraped capture captured collected collection pull
    pulled generated created saved ingested run update updated"""
)
"""They tell when a file was written, which need not be when its prices held."""
SUBJECT_WORDS = {
    "ts": DOWNLOAD_WORDS
    | _words(
        """snapshot snap asof quote quoted bid ask observed observation obs recorded received effective
        valuation pricing price business biz report rpt session exchange chain last"""
    ),
    "expiry": _words("exp expiry expiration expire expires maturity due vencimiento vencimento"),
    "traded_at": _words("last trade traded sale"),
}
"""With words of time, and no others, they name a time of that role. The first role that fits is taken."""
OTHER_DATE_WORDS = _words(
    """div dividend earnings list listed listing issue first start prev previous prior next settle settlement
    delivery high low open oi interest greeks iv trade traded last"""
)
"""A column of dates with one of them in its name is neither the quote time nor the expiry."""
