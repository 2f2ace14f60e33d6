import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from fas import InputError
from fasio.locks import InUseError
from fasio.outputs import FileKind, claim_file, claim_folder, keep_earlier

NOTE = FileKind.with_signature("a note", rb"\ANOTE.*END\Z")


def claim(path, **options):
    with claim_file(path, NOTE, **options):
        return True


@pytest.mark.parametrize("content", ["", "NOTE END", f"NOTE{'.' * 500_000}END"], ids=len)
def test_an_empty_file_or_one_of_the_kind_may_be_replaced(tmp_path, content):
    (tmp_path / "out").write_text(content)
    assert claim(tmp_path / "out")


def test_any_other_file_needs_force(tmp_path):
    (tmp_path / "mine").write_text("NOTE to self")
    (tmp_path / "link").symlink_to(tmp_path / "unmounted")
    for name in ("mine", "link"):
        with pytest.raises(InputError, match=rf"{name} already exists and is not a note.*--force"):
            claim(tmp_path / name)
        assert claim(tmp_path / name, force=True)


def test_not_even_force_replaces_a_folder(tmp_path):
    with pytest.raises(InputError, match="not a file"):
        claim(tmp_path, force=True)


def test_claims_nest_in_a_thread_and_shut_out_others_by_any_path(tmp_path):
    def claim_by_link():
        with claim_folder(tmp_path / "link"):
            return True

    (tmp_path / "link").symlink_to(tmp_path / "out")
    with ThreadPoolExecutor(1) as other:
        with claim_folder(tmp_path / "out"):
            assert claim_by_link()
            with pytest.raises(InUseError, match=f"process {os.getpid()}"):
                other.submit(claim_by_link).result()
        assert other.submit(claim_by_link).result()
    assert not list((tmp_path / "out").iterdir())


def test_every_earlier_version_is_kept_once_with_its_report(tmp_path):
    path, report = tmp_path / "cal.json", tmp_path / "cal.html"
    assert keep_earlier(path, report) is None
    kept = []
    for text in ("first", "second", "second"):
        path.write_text(text)
        report.write_text(f"on the {text}")
        os.utime(path, (1e9, 1e9))  # all in the same second
        kept.append(keep_earlier(path, report))
    assert [copy.read_text() for copy in kept] == ["first", "second", "second"]
    assert kept[0].with_suffix(".html").read_text() == "on the first"
    assert kept[0].name.startswith("cal-200109")
    assert len(list(tmp_path.iterdir())) == 6
