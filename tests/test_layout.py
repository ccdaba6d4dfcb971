"""What the import contracts cannot hold."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def folders(top, pattern):
    inside = (path.relative_to(ROOT / top) for path in (ROOT / top).glob(f"*/**/{pattern}"))
    return {path.parts[0].lstrip("_") for path in inside}


def test_the_tests_mirror_the_package_and_the_studies():
    assert folders("tests", "test_*.py") == folders("afect_doubleml", "*.py") | {"studies"}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in ROOT.glob("afect_doubleml/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert names["Report"] == 1
    assert [name for name, count in names.items() if count > 1] == []
