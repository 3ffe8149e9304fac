"""The settings that made an archive's events, kept so that a command needs only `--data`."""

from pathlib import Path

from monitor.archive.database import Archive
from monitor.config import Settings

_KEY = "setup"
_KEPT = {"inventory", "model", "network", "magnitude", "calibration", "agency"}


def setup_state(settings: Settings) -> dict[str, object]:
    """Return the state to store. Its files have whole paths, which work from any folder."""
    kept = settings.model_dump(mode="json", include=_KEPT, exclude_defaults=True)
    if settings.inventory:
        kept["inventory"] = list(map(_whole_path, settings.inventory))
    if "name" in kept.get("model", ()):
        kept["model"]["name"] = _whole_path(settings.model.name)
    return {_KEY: kept}


def has_setup(archive: Archive) -> bool:
    return archive.state(_KEY) is not None


def _whole_path(name: str) -> str:
    return str(Path(name).resolve()) if "://" not in name and Path(name).exists() else name


def with_stored_setup(settings: Settings, archive: Archive) -> Settings:
    """Return the settings, with the archive's in place of those that the user has not given."""
    stored = archive.state(_KEY) or {}
    wanted = {name: stored[name] for name in _KEPT - settings.model_fields_set if name in stored}
    known = Settings.model_validate(wanted)
    return settings.model_copy(update={name: getattr(known, name) for name in wanted})
