"""What every page is made of."""

from types import SimpleNamespace

from bayes_tm.report.pages import several
from bayes_tm.report.pages.parts import document, folded


def test_a_title_and_notes_stay_text_and_an_empty_section_is_left_out():
    text = document("<b>", "", ["<i>"], {"Empty": "", "Full": "<p>x</p>"})
    assert not [part for part in ("<b>", "<i>", "Empty") if part in text]
    assert "<h2>Full</h2><p>x</p>" in text


def test_a_long_table_folds_its_rest_under_the_same_header():
    rows = [["name"], ["a"], ["b"], ["c"]]
    shown, rest = folded(rows, 2).split("<details>")
    assert (shown.count("<td"), rest.count("<td"), rest.count(">name<")) == (2, 1, 1)
    assert "<details>" not in folded(rows, 3)


def test_the_page_of_several_targets_says_whose_noise_model_is_in_doubt():
    def target(*doubts):
        model, asked = SimpleNamespace(doubts=doubts), SimpleNamespace(formulas=["white"])
        return SimpleNamespace(
            recording_count=1, changes=None, reporting=asked, fit_noise=lambda *_: model
        )

    text = several.verdict({"x": target(), "y": target("it is rejected")}, [], "fit")
    assert "y: Noise model: it is rejected" in text
