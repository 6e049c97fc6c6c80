"""One labelled channel, saved in the ways that people and spreadsheets save it."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantmimo import InputError, load_channels

CHANNEL = np.array([[0.75, 0.5, -1.5], [1.25, 0.2, 0.125], [0.4, -0.9, 2.5], [-3.5, 0.3, 0.01]])
ROW_LABELS = {
    "numbered": ("ant", ["rx1", "rx2", "rx3", "rx4"]),
    "spaced": ("Antenna", ["Rx 1", "Rx 2", "Rx 3", "Rx 4"]),
    "hashed": ("", ["Rx #1", "Rx #2", "Rx #3", "Rx #4"]),
    "words": ("Antenne", ["links", "Mitte", "rechts", "außen"]),
    "index": ("", ["0", "1", "2", "3"]),
    "serials": ("antenna id", ["101", "102", "105", "110"]),
}
HEADINGS = (["tx1", "tx2", "tx3"], ["User 1", "User 2", "User 3"], ["Zoë", "Björn", "Inès"])
TITLES = (
    [],
    [["Kanal Nr. 7 (µ-Welle)"]],
    [["Measured channel"], [], ["SNR", "10"], ["Date", "3 May"]],
)
FOOTERS = ([], [["Source: room 12"]], [[], ["Total", "9", "9", "9"]])
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman")


@st.composite
def habits(draw):
    def one_of(*options):
        return draw(st.sampled_from(options))

    delimiter = one_of(",", ";", "\t", "|", ", ")
    is_quoted = one_of(False, True)
    return {
        "labels": one_of(*ROW_LABELS),
        "headings": one_of(*HEADINGS),
        "title": one_of(*TITLES),
        "footer": one_of(*FOOTERS),
        "delimiter": delimiter,
        "is_quoted": is_quoted,
        "point": one_of(".", ",") if is_quoted or "," not in delimiter else ".",
        "spelling": one_of("{:g}", "{:.4E}"),
        "margin": one_of(0, 1),
        "is_padded": one_of(False, True),
        "remarks": one_of(False, True),
        "blank_row": one_of(None, 0, 2),
        "line_end": one_of("\n", "\r\n", "\r"),
        "encoding": one_of(*ENCODINGS),
    }


def save(habit, gaps=(), filler=""):
    corner, labels = ROW_LABELS[habit["labels"]]
    cells = [[habit["spelling"].format(x).replace(".", habit["point"]) for x in r] for r in CHANNEL]
    for row, column in gaps:
        cells[row][column] = filler
    rows = [[label, *own] for label, own in zip(labels, cells, strict=True)]
    heading = [corner, *habit["headings"]]
    if habit["remarks"]:
        heading.append("remark")
        rows[1].append("loose cable")
    if habit["blank_row"] is not None:
        rows.insert(habit["blank_row"], [])
    table = [[""] * habit["margin"] + row for row in (heading, *rows)]
    lines = [*habit["title"], *table, *habit["footer"]]
    if habit["is_padded"]:
        lines = [line + [""] * (max(map(len, lines)) - len(line)) for line in lines]
    spelt = '"{}"' if habit["is_quoted"] else "{}"
    text = "".join(
        habit["delimiter"].join(cell and spelt.format(cell) for cell in line) + habit["line_end"]
        for line in lines
    )
    Path("h.csv").write_bytes(text.encode(habit["encoding"]))
    return "h.csv"


@settings(max_examples=300)
@given(habits())
def test_every_way_of_saving_gives_the_channel(habit):
    np.testing.assert_array_equal(load_channels(save(habit)), [CHANNEL])


@settings(max_examples=300)
@given(
    habits(),
    st.integers(0, 3),
    st.sets(st.integers(0, 2), min_size=1),
    st.sampled_from(["", "", "NaN", "#N/A", "-", "n/a"]),
)
def test_a_row_with_gaps_is_refused_by_its_line(habit, row, columns, filler):
    with pytest.raises(InputError, match=r"line \d+"):
        load_channels(save(habit, [(row, column) for column in columns], filler))


@pytest.mark.parametrize("has_labels", [False, True])
@pytest.mark.parametrize("has_heading", [False, True])
def test_no_pattern_of_gaps_gives_a_smaller_matrix(has_labels, has_heading):
    for gaps in itertools.product([False, True], repeat=6):
        cells = np.where(np.reshape(gaps, (3, 2)), "", CHANNEL[:3, :2].astype(str))
        is_blank = (cells == "").all(axis=1).any() and not has_labels  # Like any blank line.
        is_unnamed = (cells == "").all(axis=0).any() and not has_heading  # Like any margin.
        if not any(gaps) or is_blank or is_unnamed:
            continue
        lines = [["ant"] * has_labels + ["tx1", "tx2"]] * has_heading
        lines += [[f"rx{n}"] * has_labels + list(row) for n, row in enumerate(cells, start=1)]
        Path("h.csv").write_text("\n".join(map(",".join, lines)))
        with pytest.raises(InputError, match="line"):
            load_channels("h.csv")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ant;tx1\nrx1;0,5\nrx2;1,25\n", [[0.5], [1.25]]),
        ("sep=;\n0,5\n1,25\n", [[0.5], [1.25]]),
        ("ant,tx1,tx2\nrx2,3,4\nrx1,1,2\n", [[1, 2], [3, 4]]),
        (",rx1,rx2,rx3\ntx1,1,2,3\ntx2,4,5,6\n", [[1, 4], [2, 5], [3, 6]]),
        ("ant,1,2\nrx1,0.5,2\nrx2,3,4\n", [[0.5, 2], [3, 4]]),
        ("Nummer,tx1,tx2\n1,0.5,2\n2,3,4\n", [[0.5, 2], [3, 4]]),
        ('"receive\nantenna",tx1,tx2\n"rx\n1",1,2\nrx 2,3,4\n', [[1, 2], [3, 4]]),
        ("ant,tx1,tx2\n,1,2\n,3,\uff14\n", [[1, 2], [3, 4]]),
        ("ant,tx1,,tx2\nrx1,1,,2\nrx2,3,,4\n", [[1, 2], [3, 4]]),
        (
            "rx,h2_re,h2_im,h1_im,h1_re\n1,1,2,3,4\n2,5,6,7,8\n",
            [[4 + 3j, 1 + 2j], [8 + 7j, 5 + 6j]],
        ),
        (
            "| ant | tx1 | tx2 |\n|---|---|---|\n| rx1 | 1 | 2 |\n| rx2 | 3 | 4 |\n",
            [[1, 2], [3, 4]],
        ),
        ("     tx1  tx2\nrx1  0.5  2.0\nrx2  3.0  4.0\n", [[0.5, 2], [3, 4]]),
    ],
)
def test_labels_say_how_to_read_a_table(text, expected):
    Path("h.csv").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(load_channels("h.csv"), [expected])


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis", "utf-32"])
def test_labels_in_any_script_leave_the_numbers_alone(encoding):
    Path("h.csv").write_bytes("天線,送信1,送信2\n受信1,0.5,2\n受信2,3,-4\n".encode(encoding))
    np.testing.assert_array_equal(load_channels("h.csv"), [[[0.5, 2], [3, -4]]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n1,25\n", "decimal comma"),
        ("ant,tx1,tx2\nrx1,0,5,1,2\nrx2,3,5,4,1\n", "decimal points"),
        ("1,0.5,0.2\n2,0.1,0.3\n3,0.7,0.4\n", "may number the rows"),
        ("ant,tx1,tx2,snr\nrx1,1,2,9.5\nrx2,3,4,9.7\n", "'snr', is not headed like"),
        ("ant,tx1,tx2\nrx1,1,2\nrx2,3,4\nrx1,5,6\nrx2,7,8\n", "two rows are labelled"),
        ("ant,tx1 (dB),tx2 (dB)\nrx1,-61,-72\nrx2,-63,-74\n", "does not describe a matrix"),
        (",1\n2,3\n4,5\n", "line 1, column 1 is empty"),
        ("0.5,1\n" * 5000, "too long for one matrix"),
    ],
    ids=lambda value: value[:20],
)
def test_a_table_with_a_second_reading_is_refused_with_the_cause(text, cause):
    Path("h.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_channels("h.csv")
