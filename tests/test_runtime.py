import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from quantmimo.designers.search import rate_tables
from quantmimo.link.adc import Adcs
from quantmimo.runtime import cache, compiled


def test_the_cache_moves_on_from_a_folder_it_cannot_write(monkeypatch, tmp_path):
    (tmp_path / "blocked").write_text("a file, so no folder can be made below it")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "blocked"))
    monkeypatch.setattr(tempfile, "gettempdir", lambda: str(tmp_path))
    assert Path(compiled.cache_directory.__wrapped__()).parent.parent == tmp_path


def test_nested_batches_cover_every_item_once():
    compiled.set_threads(2)
    nested = compiled.map_chunks(lambda outer: compiled.map_chunks(lambda _: outer, 3, 1), 10, 4)
    compiled.set_threads(None)
    assert nested == [[chunk] * 3 for chunk in (slice(0, 3), slice(3, 6), slice(6, 10))]


@pytest.fixture
def home(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def table(levels=4, textbook=False):
    return rate_tables.line.__wrapped__(Adcs(1, levels), textbook)


def test_a_rate_table_is_read_back_under_all_that_it_depends_on(home, monkeypatch):
    first, textbook = table(), table(textbook=True)
    assert (first.fine_bits > textbook.fine_bits + 1e-3).any()
    monkeypatch.setattr(rate_tables, "searched_lines", lambda *_: 1 / 0)
    np.testing.assert_array_equal(table().vectors, first.vectors)
    with pytest.raises(ZeroDivisionError):
        table(levels=5)
    monkeypatch.setattr(rate_tables, "source_digest", lambda *_: "edited")
    with pytest.raises(ZeroDivisionError):
        table()


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:900], lambda b: b[:3000] + bytes(64) + b[3064:]]
)
def test_a_damaged_table_is_computed_again(home, damage):
    first = table(textbook=True)
    (path,) = home.rglob("*.npz")
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    np.testing.assert_array_equal(table(textbook=True).vectors, first.vectors)
    assert path.stat().st_size == len(whole)


def test_tables_do_without_a_writable_folder(home, monkeypatch):
    (home / "quantmimo").mkdir()
    (home / "quantmimo/tables").write_text("a file, so nothing can be stored below it")
    assert cache.cached_arrays("key", lambda: {"x": np.ones(1)})["x"] == 1
    monkeypatch.setattr(cache, "cache_root", lambda: None)
    assert cache.cached_arrays("key", lambda: {"x": np.ones(1)})["x"] == 1


def test_parallel_jobs_each_get_a_whole_table(home):
    arrays = {"x": np.arange(100_000)}
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda _: cache.cached_arrays("key", lambda: arrays), range(32)))
    assert all(np.array_equal(each["x"], arrays["x"]) for each in found)
    assert len(list((home / "quantmimo/tables").iterdir())) == 1
