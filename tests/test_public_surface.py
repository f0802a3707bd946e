"""What a release offered keeps working, so each change to the listing must be meant."""

from pathlib import Path

from tests import public_surface


def test_the_public_surface_is_the_listed_one():
    listed = Path(public_surface.__file__).with_suffix(".txt").read_text().splitlines()
    assert list(public_surface.lines()) == listed
