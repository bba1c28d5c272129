"""The plain spellings of JSON numbers, strings and RFC 3339 times, read from bytes in compiled code.

Each reader gives exactly what Python would, or gives up: a place of −1 if the text is not plain JSON,
a NaN if it is but the value is left to Python.
"""

import math

import numpy as np

from essvi.compiled import inline_kernel
from essvi.times import DAY, MINUTE, SECOND

QUOTE, MINUS, PLUS, POINT, COLON, ZERO, NINE, SPACE = b'"-+.:09 '
_IN_A_STRING = np.array([SPACE <= code < 0x7F and code not in b'"\\' for code in range(256)])
_BLANKS = sum(1 << blank for blank in b" \t\n\r")
_E, _T, _Z = b"etz"
_LOWER = 0x20

_POWERS = np.array([float(10**n) for n in range(23)])
"""Those that a double holds exactly."""
_EXACT = 2**53
_ROOM = 9 * 10**17
"""Below this, an int64 can take one more digit."""
_LONGEST_NUMBER = 40
"""Characters. A double needs 24 at most; longer numbers are left to Python, which may refuse them."""
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@inline_kernel
def byte(data: bytes, at: int) -> int:
    """0, which JSON never holds, outside the data."""
    return data[at] + 0 if 0 <= at < len(data) else 0


@inline_kernel
def skip_blanks(data: bytes, at: int) -> int:
    while byte(data, at) <= SPACE and _BLANKS >> byte(data, at) & 1:
        at += 1
    return at


@inline_kernel
def string(data: bytes, at: int) -> tuple[int, int]:
    """From just inside a string of unescaped ASCII: where it closes, and its last eight bytes as a number."""
    word, found = 0, byte(data, at)
    while _IN_A_STRING[found]:
        word, at, found = word << 8 | found, at + 1, byte(data, at + 1)
    return at if found == QUOTE else -1, word


@inline_kernel
def _digits(data: bytes, at: int, value: int) -> tuple[int, int]:
    """Appends a run of digits to a value, which becomes −1 if it grows too long."""
    while ZERO <= byte(data, at) <= NINE:
        value = 10 * value + (byte(data, at) - ZERO) if 0 <= value < _ROOM else -1
        at += 1
    return at, value


@inline_kernel
def _halves(x: float) -> tuple[float, float]:
    """Veltkamp's split: products of the parts are exact."""
    scaled = 134217729.0 * x
    high = scaled - (scaled - x)
    return high, x - high


@inline_kernel
def _decimal(digits: int, exponent: int) -> float:
    """digits × 10^exponent, correctly rounded."""
    if digits < 0 or abs(exponent) >= _POWERS.size or (digits > _EXACT and exponent > 0):
        return math.nan
    rounded, power = float(digits), _POWERS[abs(exponent)]
    if digits <= _EXACT:  # one operation on exact numbers rounds once
        return float(rounded * power if exponent > 0 else rounded / power)
    guess = rounded / power
    (a, b), (c, d), product = _halves(guess), _halves(power), guess * power
    lost = b * d - (((product - a * c) - b * c) - a * d)
    correction = ((rounded - product) - lost + (digits - int(rounded))) / power
    value = guess + correction * (1.0 - 1e-9)
    return float(value) if value == guess + correction * (1.0 + 1e-9) else math.nan  # too near a tie


@inline_kernel
def number(data: bytes, at: int) -> tuple[int, float, int]:
    """The place after it, its value unless negative, and the same as an integer if so written, else −1."""
    begin = at + (byte(data, at) == MINUS)
    end, digits = _digits(data, begin, 0)
    sound = end > begin and (end == begin + 1 or byte(data, begin) != ZERO)
    whole, exponent = digits if begin == at else -1, 0
    if byte(data, end) == POINT:
        mark = end + 1
        end, digits = _digits(data, mark, digits)
        sound, whole, exponent = sound and end > mark, -1, mark - end
    if byte(data, end) | _LOWER == _E:
        sign = byte(data, end + 1)
        mark = end + 1 + (sign in (MINUS, PLUS))
        end, size = _digits(data, mark, 0)
        sound, whole, digits = sound and end > mark, -1, digits if size >= 0 else -1
        exponent += -size if sign == MINUS else size
    if not sound or end - at > _LONGEST_NUMBER:
        return -1, math.nan, -1
    return end, _decimal(digits, exponent) if begin == at else math.nan, whole


@inline_kernel
def epoch(value: float, whole: int) -> float:
    """The microseconds of an epoch number in any unit, as `parse_instant` has them."""
    if whole >= 10**17:
        return float(whole // 1000)
    if value < 1e14:
        return float(np.rint(value * (SECOND if value < 1e11 else 1000)))
    return float(whole) if whole > 0 else math.nan


@inline_kernel
def _pair(data: bytes, at: int, most: int) -> int:
    """Two digits, up to `most`; else a number so far below 0 that any sum with it is too."""
    tens, units = byte(data, at) - ZERO, byte(data, at + 1) - ZERO
    return 10 * tens + units if tens >= 0 and 0 <= units <= 9 and 10 * tens + units <= most else -(10**6)


@inline_kernel
def day(data: bytes, at: int) -> float:
    """Days from 1970 to the YYYY-MM-DD here."""
    year = 100 * _pair(data, at, 99) + _pair(data, at + 2, 99)
    month, of_month = _pair(data, at + 5, 12), _pair(data, at + 8, 31)
    if year < 1970 or min(month, of_month) < 1 or byte(data, at + 4) != MINUS or byte(data, at + 7) != MINUS:
        return math.nan
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    of_year = _MONTH_STARTS[month - 1] + (leap and month > 2) + of_month
    if of_year > _MONTH_STARTS[month] + (leap and month > 1):
        return math.nan
    leaps = (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400
    return float(365 * (year - 1970) + leaps + of_year - 1)


@inline_kernel
def instant(data: bytes, begin: int, end: int) -> float:
    """The microseconds of YYYY-MM-DDThh:mm:ss[.fraction] and Z or ±hh:mm, rounded down."""
    seconds = 3600 * _pair(data, begin + 11, 23) + 60 * _pair(data, begin + 14, 59)
    seconds += _pair(data, begin + 17, 59)
    sound = seconds >= 0 and (byte(data, begin + 10) | _LOWER == _T or byte(data, begin + 10) == SPACE)
    sound = sound and byte(data, begin + 13) == COLON and byte(data, begin + 16) == COLON
    at, micros = begin + 19, seconds * SECOND
    if byte(data, at) == POINT:
        at, unit = at + 1, SECOND
        while ZERO <= byte(data, at) <= NINE:
            unit //= 10
            at, micros = at + 1, micros + (byte(data, at) - ZERO) * unit
        sound = sound and unit < SECOND
    sign = byte(data, at)
    if sign in (MINUS, PLUS):
        offset = 60 * _pair(data, at + 1, 23) + _pair(data, at + 4, 59)
        sound = sound and offset >= 0 and byte(data, at + 3) == COLON and end == at + 6
        micros += offset * (MINUTE if sign == MINUS else -MINUTE)
    else:
        sound = sound and sign | _LOWER == _Z and end == at + 1
    return day(data, begin) * DAY + micros if sound else math.nan
