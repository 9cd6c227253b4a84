"""The page, in Chromium."""

import json
import os
import shutil

import pytest

from tests.samples import STORED, natural_pairs, write_lines
from tests.servers import serving

pytestmark = pytest.mark.slow
sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect

PHONE = {"width": 360, "height": 640}
DESKTOP = {"width": 1200, "height": 800}
STORED_SOURCE, STORED_TARGET = natural_pairs()[0]
BACKWARDS = "French → English"
DROP = """(files) => {
  const dataTransfer = new DataTransfer();
  for (const [name, bytes] of files) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("page")


@pytest.fixture(scope="module")
def site(natural_model, folder):
    """Apart from the other tests' server, so that its corrections can be counted."""
    glossary = write_lines(folder / "terms.tsv", ["en\tfr", "garden\tpotager"])
    flags = ["--glossary", glossary, "--corrections", folder / "corrections"]
    flags += ["--source-lang", "fr", "--target-lang", "en"]
    with serving("--model", natural_model, STORED / "model-1", *flags) as running:
        yield running


@pytest.fixture
def saved(site, folder):
    """Gives each correction on the disk: its languages, source and translation. A test leaves none behind."""

    def read():
        return [
            (journal.stem, record["source"], record["target"])
            for journal in sorted((folder / "corrections").glob("*.jsonl"))
            for record in map(json.loads, journal.read_text().splitlines())
        ]

    yield read
    for languages, text, _ in read():
        source, target = languages.split("_")
        site.post("forget", q=text, source=source, target=target)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("FOLDWISE_BROWSER") or shutil.which("chromium")
    if not path:
        pytest.skip("needs chromium on PATH, or FOLDWISE_BROWSER")
    expect.set_options(timeout=20_000)
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser, site, saved):
    context = browser.new_context(viewport=DESKTOP, permissions=["clipboard-read", "clipboard-write"])
    page = context.new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.goto(site.url)
    settled(page)
    yield page
    context.close()
    assert not faults


def settled(page):
    expect(page.locator("body")).to_have_attribute("data-state", "current")


def translate(page, text):
    page.fill("#source", text)
    settled(page)


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def start_correction(sentence, text):
    button(sentence, "Correct").click()
    sentence.locator(".correction").fill(text)


def hold(page, path):
    """Requests to the path go unanswered. The list gets their routes."""
    held = []
    page.route(f"**/{path}", lambda route: held.append(route))
    return held


def wait_for(page, held, count=1):
    for _ in range(400):
        if len(held) >= count:
            return
        page.wait_for_timeout(50)
    pytest.fail("the request was not sent")


def drop(page, files):
    page.evaluate(DROP, [[name, list(content)] for name, content in files.items()])


def download(page, link):
    with page.expect_download() as started:
        link.click()
    return started.value.suggested_filename, started.value.path().read_text()


def tab_to(page, target):
    for _ in range(30):
        page.keyboard.press("Tab")
        if target.evaluate("(node) => node === document.activeElement"):
            return
    pytest.fail("Tab does not reach it")


@pytest.mark.parametrize("viewport", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_text_stays_text_and_fits(page, site, viewport):
    page.set_viewport_size(viewport)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.reload()
    tag = "<img src=x onerror=alert(1)>"
    translate(page, f"Zoe sees a garden {tag} quokka")
    expect(page.locator(".target")).to_have_text(f"Zoe voit un potager {tag} quokka")
    expect(page.locator(".target .unsure")).to_have_text(["Zoe", "quokka"])
    page.click(".target .glossary")
    expect(page.locator(".phrase-source")).to_have_text("garden")
    start_correction(page, f"Autre {tag} {'chose' * 40}")
    button(page, "Save").click()
    expect(page.locator(".target")).to_have_text(f"Autre {tag} {'chose' * 40}")
    drop(page, {"<img src=x>.exe": b"a"})
    expect(page.locator(".upload .name")).to_have_text("<img src=x>.exe")
    assert page.locator("main img").count() == 0
    assert page.locator("html").evaluate("(page) => page.scrollWidth") <= viewport["width"]
    button(page, "Take back").click()
    expect(page.locator(".target")).to_contain_text("potager")
    assert all(url.startswith(site.url) for url in asked)


def test_each_sentence_has_its_origin_and_its_correction(page, saved):
    translate(page, f"{STORED_SOURCE} {STORED_SOURCE.upper()} Zoe eats ripe figs daily.")
    badges = page.locator(".badge")
    expect(badges).to_have_text(["memory", "near match 99%", "model"])
    assert len(set(badges.evaluate_all("(nodes) => nodes.map((node) => getComputedStyle(node).color)"))) == 3
    third = page.locator(".sentence").nth(2)
    start_correction(third, "Zoé mange des figues.\n")
    button(third, "Save").click()
    expect(badges).to_have_text(["memory", "near match 99%", "your correction"])
    assert saved() == [("en_fr", "Zoe eats ripe figs daily.", "Zoé mange des figues.")]
    button(page, "Take back").click()
    expect(badges).to_have_text(["memory", "near match 99%", "model"])
    assert saved() == []


@pytest.mark.parametrize("change", ["pair", "text"])
@pytest.mark.parametrize("answer", ["late", "failed"])
def test_a_correction_belongs_to_the_answer_that_it_was_made_on(page, saved, change, answer):
    translate(page, "The green dog")
    held = hold(page, "explain")
    if change == "pair":
        page.select_option("#pair", label=BACKWARDS)
    else:
        page.fill("#source", "The slow cat")
    expect(page.locator("#status")).to_have_text("Translating…")
    wait_for(page, held)
    if answer == "failed":
        held[0].fulfill(status=502, body="<h1>Bad gateway</h1>")
        expect(page.locator("#failure")).to_contain_text("status 502")
    expect(page.locator("#answer-pair")).to_have_text("English → French")
    expect(page.locator("#copy")).to_be_disabled()
    start_correction(page, "Le toutou vert")
    button(page, "Save").click()
    expect(page.locator(".badge")).to_have_text("your correction")
    assert saved() == [("en_fr", "The green dog", "Le toutou vert")]


def test_a_late_answer_does_not_replace_a_newer_one_and_a_failed_one_can_be_retried(page, site):
    held = hold(page, "explain")
    page.fill("#source", "The green dog")
    wait_for(page, held)
    page.fill("#source", "The slow cat")
    wait_for(page, held, 2)
    held[1].abort()
    expect(page.locator("#failure")).to_contain_text("cannot be reached")
    page.click("#retry")
    wait_for(page, held, 3)
    held[2].continue_()
    settled(page)
    held[0].fulfill(json=site.post("explain", q="The green dog").json())
    page.wait_for_timeout(200)
    expect(page.locator(".target")).to_have_text("Le chat lent")
    expect(page.locator("#failure")).to_be_hidden()


@pytest.mark.parametrize("pause", [0, 300], ids=["before the answer", "after the answer"])
def test_double_clicks_act_once(page, site, saved, pause):
    def double_click(name):
        button(page, name).hover()
        for count in (1, 2):
            page.mouse.down(click_count=count)
            page.mouse.up(click_count=count)
            page.wait_for_timeout(pause)

    site.post("suggest", q="The green dog", s="Premier")
    translate(page, "The green dog")
    start_correction(page, "Second")
    double_click("Save")
    expect(page.locator(".target")).to_have_text("Second")
    expect(page.locator(".correction")).to_be_hidden()
    settled(page)
    assert [target for *_, target in saved()] == ["Premier", "Second"]
    double_click("Take back")
    expect(page.locator(".target")).to_have_text("Premier")
    assert [target for *_, target in saved()] == ["Premier"]


def test_take_back_is_not_offered_again_until_its_result_is_shown(page, site, saved):
    for translation in ("Premier", "Second"):
        site.post("suggest", q="The green dog", s=translation)
    translate(page, "The green dog")
    forgetting = hold(page, "forget")
    page.route("**/explain", lambda route: route.abort())
    button(page, "Take back").press("Enter")
    page.keyboard.press("Enter")
    expect(page.locator(".sentence .progress")).to_have_text("Taking back…")
    wait_for(page, forgetting)
    forgetting[0].continue_()
    expect(page.locator("#failure")).to_be_visible()
    expect(button(page, "Take back")).to_be_hidden()
    assert len(forgetting) == 1
    assert saved() == [("en_fr", "The green dog", "Premier")]


def test_typing_survives_changes_of_the_source_and_the_pair(page, saved):
    translate(page, "The green dog.")
    start_correction(page, "Le toutou")
    translate(page, "The slow cat. The green dog. ")
    expect(page.locator(".sentence").nth(1).locator(".correction")).to_have_value("Le toutou")
    translate(page, "")
    page.select_option("#pair", label=BACKWARDS)
    translate(page, "le chat")
    earlier = page.locator(".sentence").first
    expect(earlier).to_contain_text("Unsaved correction of an earlier sentence, English → French")
    button(earlier, "Save").click()
    expect(page.locator(".source")).to_have_text(["le chat"])
    assert saved() == [("en_fr", "The green dog.", "Le toutou")]


def test_a_refused_or_failed_correction_says_why_and_keeps_the_typing(page, site, saved):
    translate(page, "The dog sees %s")
    start_correction(page, "Le chien voit")
    button(page, "Save").click()
    expect(page.locator(".sentence .problem")).to_contain_text("%s")
    page.route("**/suggest", lambda route: route.abort())
    button(page, "Save").click()
    expect(page.locator(".sentence .problem")).to_contain_text("Not saved: The server cannot be reached")
    expect(page.locator(".correction")).to_have_value("Le chien voit")
    assert saved() == []


def test_the_keyboard_alone(page, site, saved):
    site.post("suggest", q="Zoe sees", s="Zoe regarde")
    page.keyboard.type("_Max sees a quokka.")
    settled(page)
    phrase = page.locator(".phrase").nth(1)
    alternative = page.locator(".alternatives button").first
    tab_to(page, phrase)
    page.keyboard.press("Enter")
    expect(alternative).to_be_focused()
    page.keyboard.press("Escape")
    expect(phrase).to_be_focused()
    expect(alternative).to_be_hidden()
    page.keyboard.press("Space")
    expected = f"_Max {alternative.text_content()} un quokka."
    assert expected in ("_Max voit un quokka.", "_Max regarde un quokka.")
    page.keyboard.press("Enter")
    expect(page.locator(".correction")).to_have_value(expected)
    page.keyboard.press("Escape")
    expect(button(page, "Correct")).to_be_focused()
    page.keyboard.press("Enter")
    page.keyboard.press("Control+a")
    page.keyboard.type("_Max dort.")
    page.keyboard.press("Control+Enter")
    expect(page.locator(".badge")).to_have_text("your correction")
    assert saved()[1:] == [("en_fr", "_Max sees a quokka.", "_Max dort.")]
    tab_to(page, button(page, "Take back"))
    page.keyboard.press("Enter")
    expect(button(page, "Correct")).to_be_focused()
    assert saved()[1:] == []


def test_the_whole_translation_is_copied_with_its_line_breaks(page):
    translate(page, "The green dog. The slow cat.\n\n* The dog\n")
    page.click("#copy")
    expect(page.locator("#status")).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == "Le chien vert. Le chat lent.\n\n* Le chien\n"


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.docx", b"PK", "Copy it again"),
        ("a.txt", "Привет, как дела у вас сегодня\n".encode("cp1251"), "save it as UTF-8"),
        ("a.txt", b"a\0\0\0\1\2\0\0\0\0\7", "Save it as text"),
        ("a.xlf", b"<resources/>", "one of the formats that are accepted"),
        ("a.txt", b'{"title": "The cat",\n "text": "The dog"}\n', "one of the formats that are accepted"),
        ("a.txt", b"", "is empty"),
    ],
)
def test_advice_on_a_file_can_be_followed_and_is_in_view_on_a_phone(page, name, content, advice):
    page.set_viewport_size(PHONE)
    translate(page, "The green dog. " * 12)
    page.locator("#legend").scroll_into_view_if_needed()
    drop(page, {name: content})
    problem = page.locator(".upload .problem")
    expect(problem).to_contain_text(advice)
    expect(problem).not_to_contain_text("--")
    expect(problem).to_be_in_viewport(ratio=1)


def test_every_dropped_file_is_handled(page):
    drop(
        page, {"a.html": b"<p>The green dog</p>", "b.exe": b"a", "c.txt": b"The cat\n", "d.csv": b"id,en\n1,The dog\n"}
    )
    uploads = page.locator(".upload")
    assert download(page, uploads.nth(0).locator("a")) == ("a.fr.html", "<p>Le chien vert</p>")
    expect(uploads.nth(1)).to_contain_text("cannot be translated")
    assert download(page, uploads.nth(2).locator("a")) == ("c.fr.txt", "Le chat\n")
    table = uploads.nth(3)
    table.locator("input").fill("english")
    page.keyboard.press("Enter")
    expect(table.locator(".problem")).to_contain_text("The columns are 'id', 'en'. Name one of those columns.")
    table.locator("input").fill("en")
    page.keyboard.press("Enter")
    assert "Le chien" in download(page, table.locator("a"))[1]


def test_a_download_stays_with_its_pair(page):
    held = hold(page, "translate_file")
    drop(page, {"a.txt": b"The cat\n"})
    wait_for(page, held)
    page.select_option("#pair", label=BACKWARDS)
    held[0].continue_()
    expect(page.locator("#other-files")).to_be_visible()
    expect(page.locator(".download")).to_be_hidden()
    page.select_option("#pair", index=0)
    assert download(page, page.locator(".download")) == ("a.fr.txt", "Le chat\n")


def test_an_expired_link(page, site):
    drop(page, {"a.txt": b"The cat\n"})
    page.route("**/download_file/*", lambda route: route.fulfill(status=404), times=1)
    page.click(".download")
    expect(page.locator(".upload .problem")).to_have_text("This download has expired.")
    button(page, "Try again").click()
    assert download(page, page.locator(".download")) == ("a.fr.txt", "Le chat\n")
    page.goto(f"{site.url}/download_file/gone.txt")
    expect(page.locator("h2")).to_have_text("This link has expired")
    page.get_by_role("link").click()
    expect(page.locator("#source")).to_be_visible()


def test_a_pasted_key_and_a_server_without_corrections(page, natural_model, tmp_path):
    keys = write_lines(tmp_path / "keys", ["open sesame"])
    with serving("--model", natural_model, "--api-key-file", keys) as locked:
        page.goto(locked.url)
        page.fill("#source", "The green dog")
        expect(page.locator("#failure")).to_contain_text("Enter your API key")
        page.fill("#key", " open sesame\xa0 ")
        expect(page.locator(".target")).to_have_text("Le chien vert")
        expect(button(page, "Correct")).to_be_hidden()


@pytest.mark.parametrize("viewport", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_confidence_doubts_and_omissions_are_shown_as_text_until_corrected(page, viewport):
    doubt = f'no trace of "<img src=x>{"long" * 30}"'

    def with_a_doubt(route):
        answer = route.fetch().json()
        pieces = [{"text": "Zoe sees "}, {"text": "<i>no</i>", "omitted": True}, {"text": " boat."}]
        answer["sentences"][1] |= {"confidence": 0.2, "doubts": [doubt], "source_pieces": pieces}
        route.fulfill(json=answer)

    page.set_viewport_size(viewport)
    page.route("**/explain", with_a_doubt, times=1)
    translate(page, f"{STORED_SOURCE} Zoe sees <i>no</i> boat.")
    expect(page.locator(".confidence")).to_have_text(["confidence 1.00", "confidence 0.20"])
    expect(page.locator(".doubts li")).to_have_text([doubt])
    sentence = page.locator(".sentence").nth(1)
    expect(sentence.locator(".source")).to_have_text("Zoe sees <i>no</i> boat.")
    expect(sentence.locator("mark")).to_have_text("<i>no</i>")
    assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
    start_correction(sentence, "Zoe ne voit <i>aucun</i> bateau.")
    button(sentence, "Save").click()
    expect(sentence.locator(".badge")).to_have_text("your correction")
    expect(sentence.locator("mark, .doubts li")).to_have_count(0)
