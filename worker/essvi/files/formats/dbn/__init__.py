"""Databento's DBN files, through Databento's library."""

from essvi.files.formats.dbn.chain_table import companions_among, read_dbn
from essvi.files.formats.dbn.records import is_dbn

__all__ = ["companions_among", "is_dbn", "read_dbn"]
