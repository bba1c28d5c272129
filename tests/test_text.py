import pytest

from essvi import InputError
from essvi.text import printable, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a").write_bytes("name = 'Café €'\r\nb\rc".encode(encoding))
    assert read_text(tmp_path / "a") == "name = 'Café €'\nb\nc"


def test_broken_text_is_refused(tmp_path):
    (tmp_path / "a").write_bytes("abc".encode("utf-16")[:-1])
    with pytest.raises(InputError, match="not valid utf-16"):
        read_text(tmp_path / "a")


def test_control_characters_are_escaped_and_letters_are_not():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\\n"
