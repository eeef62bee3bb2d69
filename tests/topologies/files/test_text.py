import gzip

import pytest

from consensim.common.errors import InputError
from topologies import limits
from topologies.files.text import read_text_with_notes


def read_text(path, **keys):
    text, notes = read_text_with_notes(path, **keys)
    assert not notes
    return text


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "input.txt").write_bytes(data)
        return tmp_path / "input.txt"

    return save


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_files_read_alike_and_need_no_note(saved, encoding, end, pack):
    path = saved(pack(f"Zürich,1{end}北京,2{end}".encode(encoding)))
    assert read_text_with_notes(path) == ("Zürich,1\n北京,2\n", ())


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Zürich", "cp1252"),
        ("Größe", "cp1252"),
        ("Genève", "cp1252"),
        ("北京", "gbk"),
        ("Zürich北京站", "gbk"),
        ("传感器节点", "gbk"),
        ("Москва", "cp1251"),
        ("Київ", "cp1251"),
        ("время", "cp866"),
        ("東京", "cp932"),
        ("センサー", "cp932"),
        ("서울부산대구인천광주", "cp949"),
        ("Zeitüberschreitung", "cp850"),
    ],
)
def test_a_code_page_is_never_guessed_silently(saved, word, encoding):
    path = saved(f"a\n{word},1\n".encode(encoding))
    text, (note,) = read_text_with_notes(path)
    assert text == f"a\n{word},1\n"
    assert f'{encoding}, in which line 2 has "{word}"' in note


def test_a_second_reading_of_a_code_page_is_shown(saved):
    _, (note,) = read_text_with_notes(saved("서울,1".encode("cp949")))
    assert '"서울" in cp949' in note


def test_a_named_encoding_is_used(saved):
    assert read_text(saved("Москва".encode("cp1251")), encoding="cp1251") == "Москва"


def test_an_xml_declaration_names_the_encoding(saved):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert read_text(saved(text.encode("iso-8859-2"))) == text
    assert read_text(saved(text.encode("utf-8"))) == text


@pytest.mark.parametrize("encoding", ["utf9", "hex", "a\0"])
def test_an_unknown_encoding_is_refused(saved, encoding):
    with pytest.raises(InputError, match="is unknown"):
        read_text(saved(b"a"), encoding=encoding)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (bytes(64), "binary"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (gzip.compress(b"a b\n" * 99, mtime=0)[:-9], "damaged"),
        ("Zürich\nGenève\n".encode() + b"\xff", "line 3 is not valid utf-8"),
    ],
)
def test_what_is_not_text_is_refused_by_name(saved, data, message):
    with pytest.raises(InputError, match=rf"input\.txt: .*{message}"):
        read_text_with_notes(saved(data))


def test_a_missing_file_suggests_its_neighbour(saved):
    with pytest.raises(InputError, match=r'no such file; did you mean "input\.txt"'):
        read_text(saved(b"a").with_name("inptu.txt"))


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_also_holds_after_gunzip(saved, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    assert len(read_text(saved(pack(b"a" * 1000)))) == 1000
    with pytest.raises(InputError, match="more than the limit"):
        read_text(saved(pack(b"a" * 1001)))
