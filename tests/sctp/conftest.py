"""These tests use the host, the partner and the peers of tests/interop."""

import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "interop"))

import tools

# Before the other modules copy it. Everything is slower under emulation.
tools.PATIENCE = int(os.environ.get("SCEF_PATIENCE", tools.PATIENCE))
