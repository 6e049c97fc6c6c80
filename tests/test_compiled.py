import tempfile
from pathlib import Path

from quantmimo.runtime import compiled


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
