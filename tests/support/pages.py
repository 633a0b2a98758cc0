import json
import re
from pathlib import Path


def plots(path):
    """The Plotly figures of a page."""
    return json.loads(re.search(r"^const plots = (.*);$", Path(path).read_text(), re.MULTILINE)[1])
