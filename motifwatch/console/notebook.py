"""An alert as a notebook shows it: its reason and the console's picture of its ring."""

from functools import cache
from html import escape

from motifwatch.alerts.alert import Alert
from motifwatch.console.alert_page import ring_values
from motifwatch.console.drawing.picture import PAGE_WIDTH
from motifwatch.console.rendering import new_templates

_HEADING_HEIGHT = 150
"""The room for the lines above the picture, in the picture's own units."""
_templates = cache(new_templates)


def alert_html(alert: Alert) -> str:
    """In a frame of its own, so that the console's styles and the notebook's leave each other alone."""
    picture = ring_values(alert)["picture"]
    page = _templates().get_template("notebook.html").render(alert=alert, picture=picture)
    width = max(picture.bounds.width, PAGE_WIDTH) if picture else PAGE_WIDTH
    height = width / PAGE_WIDTH * _HEADING_HEIGHT + (picture.bounds.height if picture else 0)
    style = f"width: 100%; aspect-ratio: {width:.0f} / {height:.0f}; border: 0"
    return (
        f'<iframe sandbox title="Alert {escape(alert.id)}" style="{style}" srcdoc="{escape(page)}"></iframe>'
    )
