"""Make every picture of the manual again, by following the tutorials at full size.

It needs Chromium or Chrome on the PATH, and RTS-GMLC's demand in ../shared/data or PGLEARN_TEST_DATA.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

from snippets import run, snippets

DOCS = Path(__file__).resolve().parents[1]
