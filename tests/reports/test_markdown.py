import re
from dataclasses import replace

import pytest
from markdown_it import MarkdownIt

from streambound.reports import as_markdown
from tests.reports.documents import HOSTILE, document, everywhere, row, section, shapes

PARSER = MarkdownIt("commonmark").enable(["table", "strikethrough"])


def blocks(report):
    return PARSER.parse(as_markdown(report))


def shown(inline):
    return "".join(child.content for child in inline.children)


def cells(tokens):
    return [shown(tokens[at + 1]) for at, token in enumerate(tokens) if token.type == "td_open"]


@pytest.mark.parametrize("text", HOSTILE)
def test_a_users_text_stays_text(text):
    tokens, plain = blocks(everywhere(text)), blocks(everywhere("x"))
    assert [token.type for token in tokens] == [token.type for token in plain]
    assert text in cells(tokens)
    assert [token.content for token in tokens if token.type == "fence"] == [f"{text}\n"] * 2
    inlines = [token for token in tokens if token.type == "inline"]
    children = [child for token in inlines for child in token.children]
    assert {child.type for child in children} <= {
        "text",
        "code_inline",
        "strong_open",
        "strong_close",
    }
    for token, other in zip(inlines, (t for t in plain if t.type == "inline"), strict=True):
        assert shown(other) != "x" or text.endswith(shown(token))
    # GitHub looks for these in the text that is left after parsing, but not in code.
    prose = " ".join(child.content for child in children if child.type == "text")
    assert not re.search(r"@|\$|#\d|GH-\d|:tada:|://|www\.", prose)


def test_a_line_break_stays_in_its_cell_and_a_fence_in_its_block():
    config = "title = '''\n```\n@ann\n'''"
    tokens = blocks(replace(document(section([row("a\n\n# b")])), config=config))
    assert cells(tokens)[0] == r"a\n\n# b"
    assert [token.content for token in tokens if token.info == "toml"] == [f"{config}\n"]


def test_a_report_has_its_answer_table_and_notes():
    text = as_markdown(document(section([row("plan_a")], notes=["Left out: 3."])))
    parts = [
        "# Mean stars by plan\n",
        "- **plan_a:** about 3.00, with an interval of 2.00 to 4.00 · n = 100\n",
        "Values are capped.",
        "| plan_a | 100 | 3.00 | 2.00 | 4.00 |\n",
        "- Left out: 3.\n",
        "```sh\nstreambound report\n```",
    ]
    assert sorted(parts, key=text.index) == parts


def test_a_long_table_is_cut_to_fit_a_comment():
    text = as_markdown(document(section([row(f"key {k}", n=k + 1) for k in range(5000)])))
    assert "The table has 300 of 5,000 lines" in text
    assert len(text) < 65_536


def test_every_shape_with_rows_has_a_table():
    tokens = blocks(document(*shapes().values()))
    assert sum(token.type == "table_open" for token in tokens) == len(shapes()) - 1
