import shutil

import pytest
from shared_inputs import ROOT

CONFIG = ROOT / "config"


class Settings:
    """A copy of the claims' settings that a test may edit."""

    def __init__(self, folder):
        self.folder, self.shared = folder, folder / "claims.yaml"
        shutil.copy(CONFIG / "claims.yaml", folder)
        shutil.copytree(CONFIG / "claims", folder / "claims")

    def edit(self, name, old, new):
        path = self.shared if name == "shared" else self.folder / "claims" / f"{name}.yaml"
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture
def settings(tmp_path):
    return Settings(tmp_path)
