import essvi
from tests import api_reference


def test_the_page_is_current():
    assert api_reference.PAGE.read_text("utf-8") == api_reference.page(), "run `make schemas`"


def test_it_lists_every_export_with_its_arguments_and_its_docstring():
    page = api_reference.page()
    assert [name for name in essvi.__all__ if f"\n## {name}\n" not in page] == []
    assert [name for name, thing in api_reference.listed().items() if not thing.__doc__] == []
    assert "Surface.implied_vol(strike, t, spot=None) -> Values\n```\n\nBlack's vol" in page
    assert "| `k` | `Floats` | ln(strike / forward). |" in page
