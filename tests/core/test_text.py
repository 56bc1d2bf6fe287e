"""Short files give a guesser of encodings little to go on."""

import random

import pytest

from tanspec._runtime.text import read_text

WESTERN = ["für März", "Å", "µ", "°C", "é", "4 K ± 1", "J²", "–", "Größe", "2×3", "J"]
OTHERS = ["ω", "Re Δ", "Γ→X", "Å⁻¹", "−2", "2×π", "结合"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_short_table_keeps_its_symbols(tmp_path, encoding):
    rng, words = random.Random(1), WESTERN + OTHERS * (encoding != "cp1252")
    for _ in range(100):
        rows = [f"{i},{rng.random():.2f}\n" for i in range(rng.randint(0, 3))]
        text = ",".join(rng.sample(words, 2)) + "\n" + "".join(rows)
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "table.csv") == text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_its_byte_order_mark(tmp_path, encoding):
    text, path = "i j J\n0 1 2.5\n", tmp_path / "table.txt"
    path.write_bytes(("\ufeff" + text).encode(encoding))
    assert read_text(path) == text
    path.write_bytes(text.encode(encoding))
    with pytest.raises(ValueError, match="UTF-16 without its mark"):
        read_text(path)
