"""What programs write is read rightly or refused."""

import pytest

import betapoint as bp
from betapoint.solver.inputs import filled
from betapoint.solver.outputs import from_dakota, from_json, from_text


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("1.0D+03", 1000),
        ("-.5d-1", -0.05),
        ("0.1234-103", 0.1234e-103),
        ("+7.", 7),
        ("1E5", 1e5),
        ("\u22122.5", -2.5),
    ],
)
def test_numbers_as_programs_print_them(word, value):
    assert from_text(f"max_g = 9\n G: {word}, h={word} mm", ["g", "h"], {}) == [value] * 2
    assert from_dakota(f" {word} g\n", ["g"]) == [value]
    assert from_json(f'{{"g": "{word}"}}', ["g"]) == [value]


@pytest.mark.parametrize(
    "word",
    [
        "1,5",
        "1.5k",
        "*****",
        "NaN",
        "-inf",
        "1e999",
        "1.5e",
        "1 234.5",
        "1.5 E+03",
        "1_0",
        "",
        "1.2.3",
    ],
)
def test_a_doubtful_number_is_refused_even_after_a_good_one(word):
    with pytest.raises(bp.ProblemError):
        from_text(f"g = 1\ng = {word}\n2", ["g"], {})
    with pytest.raises(bp.ProblemError):
        from_dakota(f"{word}\n", ["g"])


@pytest.mark.parametrize(
    "text",
    ['{"g": true}', '{"g": null}', '{"g": [[1]]}', '{"g": 1, "g": 2}', '{"h": 1}', "1", '{"g": 1'],
)
def test_json_must_hold_one_number_for_each_output(text):
    with pytest.raises(bp.ProblemError):
        from_json(text, ["g"])


@pytest.mark.parametrize(
    "text",
    [
        "1\n2",
        "1 f1 2 f2",
        "2 b\n1 a",
        "1 a\n2 b\n[ 3 4 ]\n[5 6]\n[[ 1 0\n 0 1 ]]",
        "1 y[0]\n2 y[1]",
    ],
)
def test_dakota_results(text):
    assert from_dakota(text, ["a", "b"]) == [1, 2]


@pytest.mark.parametrize(
    "text", ["FAIL", "Failed 1 2", "1 a\n2 fail", "1", "1 2 3", "error 1 2", "2 b\n1", "1 a 2 a"]
)
def test_dakota_failures(text):
    with pytest.raises(bp.ProblemError):
        from_dakota(text, ["a", "b"])


def test_a_template_changes_only_at_its_fields():
    template = b"* 20\xb0C {r*2}\r\nR1 {{r}} {{ r:8.2f }} {{{n:.0f}}}\r\n"
    expected = b"* 20\xb0C {r*2}\r\nR1 0.30000000000000004     0.30 {3}\r\n"
    assert filled(template, {"r": 0.1 + 0.2, "n": 3.0}) == expected
