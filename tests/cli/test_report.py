from playwright.sync_api import expect

from tests.support.reviews import events_in
from tools.harness.mail import mailbox
from tools.harness.processes import jsonl, onsetd


def test_a_report_is_one_page_that_needs_nothing_else_and_shows_typed_text_as_text(
    reviewable, tmp_path, browse
):
    jsonl("review", events_in(reviewable)[1].id, "--data", reviewable, "--type", "quarry blast")
    jsonl("maintenance", "XX.S2", "--data", reviewable, "--until=1h", "--reason=<img src=//x.test>")
    done = onsetd("report", "--data", reviewable, cwd=tmp_path)
    assert "Events: 2 (1 reviewed, 1 quarry blast)" in done.stdout
    page, asked = browse(None), []
    page.on("request", lambda request: asked.append(request.url))
    page.set_content((tmp_path / "report-20231107-20231114.html").read_text())
    expect(page.locator("svg")).to_have_count(3)
    for words in ("in maintenance: <img src=//x.test>", "100.0%", "issued (test)", "XX.S9"):
        expect(page.locator("body")).to_contain_text(words)
    assert asked == []


def test_an_empty_period_is_reported_and_a_backward_one_refused(reviewable):
    period = "report", "--data", reviewable, "-o", "-", "--start", "2001-01-01", "--end"
    assert "Events: 0" in onsetd(*period, "2001-02-01").stdout
    assert "before --end" in onsetd(*period, "2000-01-01").stderr


def test_a_report_is_mailed_with_its_page_attached(reviewable):
    with mailbox() as box:
        done = onsetd(
            "report", "--data", reviewable, "--send", f"--set=report.notify={box.address}"
        )
    assert done.returncode == 0, done.stderr
    (page,) = box.mails[0].iter_attachments()
    assert (page.get_content_type(), box.texts[0][:9]) == ("text/html", "Events: 2")
    assert b"<svg" in page.get_payload(decode=True)
