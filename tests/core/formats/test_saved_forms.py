"""Files as people save them give what the clean file gives."""

import codecs
import gzip

import pytest

from cotree_core import InvalidInputError, LimitError
from cotree_core.formats import read, read_updates
from tests.core.formats import naive
from tests.core.formats.samples import FILES, TEXTS, UPDATES, binary_ply, binary_stl

FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crcrlf": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \t\n\n")).encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "typographic minus": lambda text: text.replace("-", "\u2212").encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "cp1252": lambda text: text.replace("sample", "pièce à côté").encode("cp1252"),
    # The last byte of this character is a backslash.
    "shift-jis": lambda text: text.replace("sample", "表").encode("shift_jis"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TEXTS)
def test_text_files(name, form):
    (clean,) = read(FILES[name], name=name)
    for given_name in (name.upper(), None):
        (saved,) = read(FORMS[form](TEXTS[name]), name=given_name)
        naive.assert_same_surface(saved.surface, clean.surface)
        assert saved.notes == clean.notes == []


@pytest.mark.parametrize("form", FORMS)
def test_update_files(form):
    assert read_updates(FORMS[form]("# a sample\n" + UPDATES)) == read_updates(UPDATES.encode())


@pytest.mark.parametrize("name", FILES)
def test_paths_gzip_and_misleading_extensions(name, tmp_path):
    clean = read(FILES[name])[0].surface
    path = tmp_path / f"{name.upper()}.GZ"
    path.write_bytes(gzip.compress(FILES[name]))
    for source in (path, str(path), bytearray(FILES[name])):
        naive.assert_same_surface(read(source)[0].surface, clean)
    naive.assert_same_surface(read(FILES[name], name="download.bin")[0].surface, clean)
    if name != "a.txt":
        naive.assert_same_surface(read(FILES[name], name="wrong.obj")[0].surface, clean)


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("first_byte", [b"\n", b"\r"])
def test_a_binary_ply_body_may_start_like_a_line_end(ending, first_byte):
    header, body = binary_ply("<").split(b"end_header\n")
    data = (header + b"end_header\n").replace(b"\n", ending) + first_byte + body[1:]
    assert read(data)[0].surface.positions[0, 0] == first_byte[0] * 2.0**-149


@pytest.mark.parametrize("header", [b"ply\n", b"OFF", b"{", b"<x>", b"\xff\xfe", b"\0" * 80])
def test_a_binary_stl_header_may_hold_anything(header):
    assert len(read(binary_stl(header))[0].surface.face_ids) == 6


def test_a_gzip_bomb_is_refused():
    with pytest.raises(LimitError, match="unpacks to more than"):
        read(gzip.compress(b" " * 2**20) * 1000, max_edges=1000)
    with pytest.raises(LimitError, match="unpacks to more than"):
        read_updates(gzip.compress(b" " * 2**20) * 40)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b" \n", "empty"),
        (gzip.compress(FILES["a.obj"])[:-9], "gzip data is truncated"),
        (gzip.compress(FILES["a.obj"])[:-8] + bytes(8), "gzip data is damaged"),
        (TEXTS["a.obj"].encode("utf-16")[:-1], "text is damaged at byte .* UTF-8"),
        (FILES["a.obj"] + bytes(512), "line 12 has a NUL byte"),
        (b"<!DOCTYPE html>", "starts with '<!DOCTYPE html>'"),
        (b"version https://git-lfs.github.com/spec/v1\n", "starts with .*git-lfs"),
        (b"Dear reader,", "none of the formats obj, off"),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(InvalidInputError, match=message):
        read(data)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["a.obj", "a.off", None])
def test_an_encoding_that_is_not_read_gets_advice(encoding, name):
    with pytest.raises(InvalidInputError, match="in UTF-8"):
        read(TEXTS[name or "a.obj"].encode(encoding), name=name)


def test_a_wrong_download_or_an_unread_format_is_named():
    with pytest.raises(InvalidInputError, match=r"no vertices; it starts with .*git-lfs"):
        read(b"version https://git-lfs.github.com/spec/v1\n", name="a.obj")
    with pytest.raises(InvalidInputError, match=r"\.fbx files are not read; export"):
        read(b"Kaydara FBX Binary  \0", name="a.FBX")


def test_unreadable_paths_and_unknown_formats(tmp_path):
    with pytest.raises(InvalidInputError, match=r"gone\.obj: the file cannot be read: No such"):
        read(tmp_path / "gone.obj")
    with pytest.raises(InvalidInputError, match="cannot be read: Is a directory"):
        read(tmp_path)
    with pytest.raises(InvalidInputError, match="format must be one of obj"):
        read(FILES["a.obj"], format="fbx")


def test_messages_carry_no_control_characters():
    with pytest.raises(InvalidInputError) as refusal:
        read(b"v 1 2 \x7f\x1b[2J\n", name="\x1b[2J.obj")
    assert str(refusal.value).isprintable()
