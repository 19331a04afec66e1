"""Names inside the package."""

import re
from collections import Counter
from pathlib import Path

import mcengine


def test_no_class_name_stands_twice():
    root = Path(mcengine.__file__).parent
    sources = (path.read_text("utf-8") for path in root.rglob("*.py"))
    counts = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert counts
    assert [name for name, count in counts.items() if count > 1] == []
