"""TOML files as people save and paste them."""

import pytest

from mcengine import InputError, McengineWarning
from mcengine.common.settings import read_toml

CLEAN = '# Größe\nwindow = ["hann"]\nmodel = "100"\nbins = 100\nh = { numerator = [-1.5, 2] }\n'


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_toml(tmp_path / "a.toml")

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        f"```toml\n{CLEAN}```\n",
        CLEAN.replace(" ", "\u00a0").replace("-", "\u2212").replace('"hann"', "\u201chann\u201d"),
        CLEAN.replace("= 100", '= "100"').replace("-1.5", '"-1.5"'),
    ],
)
def test_respellings_give_the_clean_result(read, content):
    assert read(content) == {"window": ["hann"], "model": "100", "bins": 100, "h": {"numerator": [-1.5, 2]}}


@pytest.mark.parametrize(
    ("line", "hint"),
    [("m1 = 1,96", "decimal points"), (r'model = "C:\data\m.txt"', "single quotes"), ("segment = 4s", "within quotes")],
)
def test_a_fault_is_shown_with_its_line(read, line, hint):
    with pytest.raises(InputError, match=f"line 6.*{line[:5]}.*{hint}"):
        read(f"{CLEAN}{line}\n")


def test_a_decimal_comma_in_a_list_is_announced(read):
    assert read("a = [1,2,3]")["a"] == [1, 2, 3]
    with pytest.warns(McengineWarning, match=r"every comma in \[250, 0,2\]"):
        read("a = [250, 0,2]")
