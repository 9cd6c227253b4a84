import os
import shutil

import pytest

from tests.samples import write_lines


@pytest.mark.parametrize(
    "text",
    [
        "Zoe sees a <b>green</b> garden. The _dog sees a quokka!\n",
        "  ",
        "%s",
        "The cat. " * 3 + "12",
        "THE GREEN DOG",
        "a (slow) 'cat'",
    ],
)
def test_the_pieces_add_up_to_the_translation(server, text):
    assert (
        "".join(own["text"] for own in server.post("explain", q=text).json()["pieces"]).strip()
        == server.translate(text).strip()
    )


def test_origins_doubts_and_alternatives(server):
    pieces = [
        own for own in server.post("explain", q="Zoe sees a garden of quokkas").json()["pieces"] if "origin" in own
    ]
    assert [(own["text"], own["source"]) for own in pieces if own["origin"] == "glossary"] == [("potager", "garden")]
    assert [word for own in pieces for word in own["unsure"]] == ["Zoe", "of", "quokkas"]


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1200])
def test_in_a_browser(server, tmp_path, width):
    from playwright.sync_api import expect, sync_playwright

    if not (browser := os.environ.get("FOLDWISE_BROWSER") or shutil.which("chromium")):
        pytest.skip("needs chromium on PATH, or FOLDWISE_BROWSER")
    with sync_playwright() as playwright:
        page, seen, faults = (
            playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": width, "height": 800}),
            [],
            [],
        )
        page.on("request", lambda request: seen.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(server.url, wait_until="networkidle")
        page.fill("#source", "Zoe sees a garden <img src=x onerror=alert(1)> quokka")
        expect(page.locator("#translation")).to_have_text("Zoe voit un potager <img src=x onerror=alert(1)> quokka")
        expect(page.locator("#translation .unsure")).to_have_text(["Zoe", "quokka"])
        page.click("#translation .glossary")
        expect(page.locator("#phrase-source")).to_have_text("garden")
        page.click("#edit")
        page.fill("#correction", "<b>Autre</b> chose")
        page.click("#save")
        expect(page.locator("#translation .memory")).to_have_text("<b>Autre</b> chose")
        page.click("#forget")
        expect(page.locator("#translation")).to_contain_text("potager")
        page.set_input_files("#file", write_lines(tmp_path / "a.html", ["<p>The green dog</p>"]))
        with page.expect_download() as download:
            page.click("#download")
        assert download.value.path().read_text() == "<p>Le chien vert</p>\n"
        assert (
            page.locator("main img, main b").count() == 0
            and not faults
            and all(own.startswith(server.url) for own in seen)
        )
        assert page.locator("html").evaluate("(page) => page.scrollWidth") <= width
