import pytest

from fas import InputError, limits
from fasio.files import read_text, replacing, write_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_in_any_usual_encoding(tmp_path, encoding):
    path = tmp_path / "text"
    path.write_bytes("a = 5 µs\r\nb\r".encode(encoding))
    assert read_text(path) == "a = 5 µs\nb\n"


def test_text_past_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "huge"
    with path.open("wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_text(path)


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    path = tmp_path / "result"
    write_text(path, "old")

    def write_half():
        with replacing(path) as scratch:
            scratch.write_text("ne")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        write_half()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
