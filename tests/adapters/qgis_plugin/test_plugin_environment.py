"""“Set up the toolkit”, with requirements that need no download."""

import sys

import pytest

from gtfs_utndp.adapters.qgis_plugin import environment
from gtfs_utndp.adapters.qgis_plugin.processes import ProgramError
from windows_user import Feedback


@pytest.fixture
def source(tmp_path, monkeypatch):
    (folder := tmp_path / "toolkit").mkdir()
    (folder / "requirements.txt").write_text("pip")
    (folder / "of_the_plugin.py").touch()
    monkeypatch.setattr(environment, "SOURCE", folder)
    monkeypatch.setattr(environment, "_DEPENDENCIES", "import of_the_plugin")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
    return folder


@pytest.mark.slow
def test_it_passes_over_a_broken_python_and_is_redone_for_new_requirements(
    source, tmp_path, monkeypatch
):
    monkeypatch.setattr(environment, "likely_pythons", lambda: [["no-python"], [sys.executable]])
    folder = tmp_path / "São João"
    assert environment.set_up(folder, "", feedback := Feedback())
    assert feedback.log[0].startswith("no-python is passed over")
    assert environment.is_up_to_date(folder)
    (source / "requirements.txt").write_text("pip>=20")
    assert environment.was_set_up(folder) and not environment.is_up_to_date(folder)
    (source / "of_the_plugin.py").write_text("raise ImportError('DLL load failed')")
    with pytest.raises(ProgramError, match=r"does not load\. ImportError: DLL load failed"):
        environment.set_up(folder, "", Feedback())
    assert not environment.was_set_up(folder)


def test_a_python_that_the_user_names_is_refused_by_name(source, tmp_path):
    with pytest.raises(ProgramError, match="no-python cannot be used"):
        environment.set_up(tmp_path / "own", "no-python", Feedback())


def test_the_first_releases_environment_is_out_of_date(source, tmp_path):
    (tmp_path / "ready").touch()
    assert environment.was_set_up(tmp_path) and not environment.is_up_to_date(tmp_path)
