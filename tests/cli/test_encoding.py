import io
import sys

import pytest

import maskedglm as mg
from maskedglm.cli import main


class Terminal(io.BytesIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("kind", "encoding", "sign"), [(io.BytesIO, "utf-8", "≥"), (Terminal, "cp1252", r"\u2265")]
)
def test_only_a_terminal_keeps_the_locales_encoding(
    raw, tmp_path, monkeypatch, kind, encoding, sign
):
    mg.mask(raw.rename(columns={"age": "Âge ≥ 18"}), sigma=0).save(
        path := tmp_path / "release.json"
    )
    streams = {
        name: io.TextIOWrapper(kind(), "cp1252", write_through=True)
        for name in ("stdout", "stderr")
    }
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    assert main(["table-one", str(path), "--format", "csv"]) == 0
    with pytest.raises(SystemExit):
        main(["Âge ≥ 18"])
    for stream in streams.values():
        assert f"Âge {sign} 18" in stream.buffer.getvalue().decode(encoding)
