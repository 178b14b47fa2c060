import pytest
from msgspec.structs import replace

from tests.console.test_browser import browser, page  # noqa: F401
from tests.test_monitor import RECORDS, alerts_of

pytestmark = pytest.mark.xdist_group("browser")


def test_an_alert_draws_its_ring_and_its_text_stays_text(page):  # noqa: F811
    (alert,) = alerts_of(RECORDS)
    reason = '"></iframe><script>throw 1</script> <b>bold</b>'
    page.set_content(replace(alert, reason=reason)._repr_html_())
    frame = page.frame_locator("iframe")
    assert frame.locator("svg .node").count() == frame.locator("svg .arrow").count() == 5
    assert frame.locator("p").last.inner_text() == reason
    assert page.locator("b").count() == frame.locator("b").count() == 0
    picture, room = frame.locator("svg").bounding_box(), page.locator("iframe").bounding_box()
    assert picture["y"] + picture["height"] <= room["y"] + room["height"]
