import re
import time
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from support import TOKEN, expected, live_flags, open_browser, wait_for

# The pixels of a canvas that are in the colour of a trace.
TRACE = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((_, i) => i % 4 == 0 && pixels[i] < 110 && pixels[i + 2] > 240 && pixels[i + 3] > 99).length;
}"""


def test_a_technician_signs_in_and_finds_the_worst_modem_and_the_ingress(processes, capture, secrets, tmp_path):
    _, url = processes.serve(*live_flags(capture), f"--access={secrets}/access")
    receiver, samples = processes.all[0], Path(f"{capture}.sigmf-data").read_bytes()
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        page, errors, requests = open_browser(playwright, tmp_path / "profile").new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        assert page.goto(url).status == 401
        for token, notice in [("an-outdated-token", "no right to read"), (TOKEN, "Waiting for samples")]:
            expect(page.locator("main")).to_be_hidden()
            page.fill("#token", token)
            page.click("button")
            expect(page.locator("#notice")).to_contain_text(notice)

        def feed(part):
            for start in range(0, len(part), 1 << 15):
                receiver.stdin.write(part[start : start + (1 << 15)])
                time.sleep(0.02)

        half, rows = len(samples) // 2, page.locator("#modems tbody tr")
        feed(samples[:half])
        rows.nth(1).click()
        sid = page.locator("#modems [aria-current=true] td").first.inner_text()
        expect(page.locator("#selected")).to_contain_text(f"SID {sid} ")
        time.sleep(1)
        feed(samples[half:])
        receiver.stdin.close()
        expect(page.locator("#figures")).to_contain_text("ended")

        for name in ["spectrum", "constellation", "equalizer"]:
            wait_for(lambda name=name: page.locator(f"#{name}").evaluate(TRACE) > 100)
        # The answer that told of the end may have read the modems just before it.
        for _ in range(2):
            with page.expect_response(f"{url}/live/0"):
                pass
        table = [row.split("\t") for row in rows.all_inner_texts()]
        assert {int(row[0]) for row in table} >= {line["sid"] for line in expected(capture) if line["frames"]}
        assert table == sorted(table, key=lambda row: (-float(row[6].rstrip("%")), float(row[2])))
        assert page.locator("#channels td").last.inner_text().count("(") == 3
        expect(page.locator("#worst-modem")).to_contain_text(f"SID {table[0][0]} on channel 1")
        expect(page.locator("#worst-ingress")).to_contain_text(re.compile(r"30\.7[23]\d MHz in channel 1.*2 more"))
        receiver.terminate()
        expect(page.locator("#notice")).to_contain_text("does not answer")
        assert not errors
        assert all(request.startswith(url) and TOKEN not in request for request in requests)
