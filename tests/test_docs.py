"""The manual matches the code, and its links lead somewhere."""

import re

import pytest

from tests.support import ROOT
from tools.settings_page import page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(path):
    headings = re.findall(r"^#+ (.+)", path.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_settings_page_is_current_and_explains_every_key():
    assert (ROOT / "docs/settings.md").read_text("utf-8") == page(), "run: make docs"
    assert "| None |" not in page()


@pytest.mark.parametrize(
    "path", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "benchmarks/README.md"], ids=lambda path: str(path.relative_to(ROOT))
)
def test_links_lead_to_a_file_and_a_heading(path):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        target = path.parent / file if file else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_no_page_names_the_reference_data_folder():
    """Users do not have it. Commands that need it belong in benchmarks/README.md."""
    assert [path.name for path in PAGES if "../shared" in path.read_text("utf-8")] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [path.name for path in PAGES[1:] if f"(docs/{path.name})" not in readme] == []
    assert "(CHANGELOG.md)" in readme
