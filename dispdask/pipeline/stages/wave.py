"""The wave to invert and the motion that was imaged, from the survey's component."""

from dispdask.engine.session import Session
from dispdask.errors import InputError
from dispdask.pipeline.settings import Settings
from dispdask.pipeline.shots import ShotSource
from dispdask.storage.folder import Folder
from dispdask.survey.stored import StoredSurvey
from dispdask.survey.waves import are_love_waves, motion_label, wave_notes


def with_wave(session: Session, settings: Settings, survey: Folder) -> Settings:
    """Transverse records are Love waves, unless the settings name a wave."""
    components = set(StoredSurvey(survey).values("component").tolist())
    inversion, stated = settings.inversion, "wave" in settings.inversion.model_fields_set
    if settings.noise.records and settings.reading.component is None and are_love_waves(components):
        raise InputError(
            "The shots are transverse, and hold Love waves, but noise gives Rayleigh waves. Run each alone."
        )
    if not stated and are_love_waves(components):
        inversion = inversion.model_copy(update={"wave": "love"})
    if settings.invert:
        session.warn(*wave_notes(components, inversion.wave, stated))
    return settings.model_copy(update={"inversion": inversion})


def motion_of(source: ShotSource) -> dict[str, str]:
    if source.radial:
        return {"motion": "filtered"}
    return motion_label(set(StoredSurvey(source.survey).values("component").tolist()), {})
