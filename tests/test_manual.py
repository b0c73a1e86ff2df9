"""The Python in the README and the manual runs, and their links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest
from cases import clutch, printed_apart

import betapoint as bp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block that needs the reader's own program or cluster has this line before it.
NEEDS_MORE = "<!-- not run -->\n"


def blocks(page):
    found = re.findall(rf"({NEEDS_MORE})?```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return [code for skipped, code in found if not skipped]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "src" / "betapoint" / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {"bp": bp, "problem": clutch()}  # for a page that starts without a problem of its own
    for code in blocks(page):
        if "import jax" in code:
            assert printed_apart(f"import betapoint as bp\n{code}").count(": converged") == 2
        else:
            exec(compile(code, page.name, "exec"), names)
    results = [value for value in names.values() if isinstance(value, bp.Result)]
    assert all(result.status == "converged" for result in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_page_is_in_the_readme():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in bp.__all__ if not re.search(rf"\b{name}\b", manual)] == []
