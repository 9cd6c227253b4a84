import os
import shutil

import pytest

from tests.samples import sentence_pairs, write_corpus

MARKUP = "<script>document.title='ran'</script> <img/src=x> {{7*7}} </table>"


@pytest.fixture(scope="module")
def report(job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    marked = (f"le chat voit {MARKUP} .", f"the cat sees {MARKUP} .")
    corpus = write_corpus(folder, [marked, ("", "dropped"), *sentence_pairs(100)], "<b>corpus")
    dev = write_corpus(folder, [marked, *sentence_pairs(10, seed=4)], "dev", "dev-")
    facts = job(
        "train",
        *corpus,
        *dev,
        "--tokenizer",
        "none",
        "--extras",
        "none",
        "--tune-iterations",
        1,
        "--model",
        folder / "m",
    )
    return folder / "m/report.html", facts


def test_corpus_text_is_escaped(report):
    page = report[0].read_text()
    assert "&lt;script&gt;" in page and "&lt;b&gt;corpus" in page and "{{7*7}}" in page
    assert "<script" not in page and "<img" not in page


@pytest.mark.slow
def test_the_report_in_a_browser(report):
    from playwright.sync_api import sync_playwright

    (path, facts), browser = report, os.environ.get("FOLDWISE_BROWSER") or shutil.which("chromium")
    if not browser:
        pytest.skip("needs chromium on PATH, or FOLDWISE_BROWSER")
    with sync_playwright() as playwright:
        page, requests = (
            playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": 400, "height": 800}),
            [],
        )
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert (page.title(), requests) == ("Foldwise model report", [path.as_uri()])
        assert page.locator(".source").first.inner_text() == f"le chat voit {MARKUP} ."
        assert f"{facts['dev']['bleu']['score']:.2f}" in page.inner_text("#scores")
        assert "Dropped: empty source\t1" in page.inner_text("#data")
        assert page.locator("#likelihood circle").count() == len(facts["log_likelihood"])
        assert page.locator("#tuning circle").count() == len(facts["dev_bleu_by_round"])
        assert f"references\t{facts['length_ratio']:.2f}" in page.inner_text("#signs")
        assert "--distortion-limit\t6\t" in page.inner_text("#choices")
        columns = [
            [int(cell.replace(",", "")) for cell in page.locator(f"#pairs td:nth-child({n})").all_inner_texts()]
            for n in (2, 3)
        ]
        assert list(map(sum, columns)) == [facts["extracted_pairs"], facts["phrase_pairs"]]
        assert page.locator("#alignment td.full").count() >= 4 and page.locator("#time tr").count() >= 6
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
